import os
import subprocess

from django.db import migrations


def load(apps, editor):
    database = editor.connection.settings_dict["NAME"]
    subprocess.run(["psql", "-Xq", "-v", "ON_ERROR_STOP=1", "-f", os.environ["STRUCTURE"], database], check=True)


class Migration(migrations.Migration):
    operations = [migrations.RunPython(load)]
