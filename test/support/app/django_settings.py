"""Makes the fixture app a Django project that stores results with django-celery-results."""

import json
import os

import pymysql

# PyMySQL has wheels everywhere, and mysqlclient has not. Django checks the version of the latter.
pymysql.version_info = (2, 2, 1, "final", 0)
pymysql.install_as_MySQLdb()

SECRET_KEY = "fixture"
INSTALLED_APPS = ["django_celery_results"]
DATABASES = {"default": json.loads(os.environ["FIXTURE_DATABASE"])}
USE_TZ = True
TIME_ZONE = "UTC"
