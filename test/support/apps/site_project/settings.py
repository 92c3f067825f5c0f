SECRET_KEY = "fixture"
INSTALLED_APPS = ["django.contrib.contenttypes", "django_celery_results", "site_project.billing"]
DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.postgresql",
        "NAME": "site",
        "USER": "web",
        "PASSWORD": "hunter2/@",
        "HOST": "127.0.0.1",
        "PORT": 1,
    }
}
CELERY_BROKER_URL = "amqp://127.0.0.1:1/site"
CELERY_RESULT_BACKEND = "django-db"
CELERY_TASK_SERIALIZER = "pickle"
CELERY_ACCEPT_CONTENT = ["pickle", "application/json"]
CELERY_TASK_DEFAULT_QUEUE = "site"
ROOT_URLCONF = "site_project.urls"
