using System.Runtime.InteropServices;

namespace PgPermit.Cli.Output;

/// <summary>Standard output that tells whether bytes arrived. The console's stream pretends so when its pipe is closed.</summary>
internal sealed class ConfirmedOutput
{
    private const int Descriptor = 1;
    private const int Interrupted = 4;
    private const int BrokenPipe = 32;
    private const short Writable = 0x4;
    private const short ReaderGone = 0x8;
    private const int LinuxGetPipeSize = 1032;
    private const nuint LinuxUnreadBytes = 0x541B;

    private static readonly int WouldBlock = OperatingSystem.IsLinux() ? 11 : 35;

    private readonly bool _isLinuxPipe = OperatingSystem.IsLinux() && Fcntl(Descriptor, LinuxGetPipeSize) > 0;

    /// <summary>False if the reader went away before it had taken everything.</summary>
    public Task<bool> TryWriteAsync(ReadOnlyMemory<byte> bytes, CancellationToken cancellation) =>
        // On another thread, because a signal must end a write that a stalled reader blocks.
        Task.Run(() => TryWrite(bytes.Span) && (!_isLinuxPipe || WaitUntilRead()), cancellation).WaitAsync(cancellation);

    private static bool TryWrite(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            var written = (int)Write(Descriptor, ref MemoryMarshal.GetReference(bytes), bytes.Length);
            var error = Marshal.GetLastPInvokeError();
            if (written >= 0)
                bytes = bytes[written..];
            else if (error == BrokenPipe)
                return false;
            else if (error == WouldBlock)
                Await(Writable, milliseconds: -1);
            else if (error != Interrupted)
                throw new IOException($"could not write to standard output: {Marshal.GetPInvokeErrorMessage(error)}");
        }

        return true;
    }

    // What lies in a pipe's buffer is lost when its reader ends.
    private static bool WaitUntilRead()
    {
        for (var isGone = false; Ioctl(Descriptor, LinuxUnreadBytes, out var unread) == 0 && unread > 0;)
        {
            if (isGone)
                return false;
            isGone = (Await(0, milliseconds: 2) & ReaderGone) != 0;
        }

        return true;
    }

    private static short Await(short events, int milliseconds)
    {
        var watch = new Watch { Descriptor = Descriptor, Events = events };
        return Poll(ref watch, 1, milliseconds) > 0 ? watch.Seen : default;
    }

    [DllImport("libc", EntryPoint = "write", SetLastError = true)]
    private static extern nint Write(int descriptor, ref byte bytes, nint count);

    [DllImport("libc", EntryPoint = "poll")]
    private static extern int Poll(ref Watch watch, nuint count, int milliseconds);

    [DllImport("libc", EntryPoint = "fcntl")]
    private static extern int Fcntl(int descriptor, int command);

    [DllImport("libc", EntryPoint = "ioctl")]
    private static extern int Ioctl(int descriptor, nuint request, out int value);

    [StructLayout(LayoutKind.Sequential)]
    private struct Watch
    {
        public int Descriptor;
        public short Events;
        public short Seen;
    }
}
