import os

SECRET_KEY = "only for this test"
INSTALLED_APPS = ["shop"]
DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"], "TEST": {"SERIALIZE": False}}}
TEST_RUNNER = "runner.Runner"
