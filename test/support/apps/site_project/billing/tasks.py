from celery import shared_task
from django.contrib.contenttypes.models import ContentType


@shared_task
def send_invoice(invoice_id: int):
    """Send one invoice."""


@shared_task
def reindex(kind: ContentType):
    pass
