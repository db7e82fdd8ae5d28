from django.db import connection, transaction
from django.test import TestCase, TransactionTestCase

from .models import Payee, Tool


class Steps:
    fixtures = ["payees"]

    def test_once(self):
        self.assertEqual(1, Payee.objects.count())
        with transaction.atomic(), connection.cursor() as cursor:
            Payee.objects.create(code="brief", name="a").delete()
            cursor.execute("SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-brief', name => 'a')")
            Tool.objects.all().delete()
            cursor.execute("SELECT replayed FROM pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')")
            self.assertEqual((False,), cursor.fetchone())
        self.assertEqual("DOT-1", Tool.objects.get().code)

    def test_again(self):
        self.test_once()


class RolledBack(Steps, TestCase):
    pass


class Truncated(Steps, TransactionTestCase):
    pass
