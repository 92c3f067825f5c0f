"""A worker imports this only because it runs Django's checks."""

from celery import shared_task

urlpatterns = []


@shared_task
def from_a_view():
    pass
