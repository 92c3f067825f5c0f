from __future__ import annotations

import enum
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NewType, Optional, TypedDict

import pydantic
from typing_extensions import NotRequired

from .celery import app

if TYPE_CHECKING:
    from decimal import Decimal
    from uuid import UUID

    from not_installed import Stub

OrderId = NewType("OrderId", int)


class Speed(str, enum.Enum):
    SLOW = "slow"
    FAST = "fast"


class Line(TypedDict):
    price: Decimal
    note: NotRequired[str]


@dataclass
class Category:
    name: str
    children: list[Category] = field(default_factory=list)


class Address(pydantic.BaseModel):
    title: str = pydantic.Field(max_length=20, description="Who lives there.")


class Customer(pydantic.BaseModel):
    home: Address
    since: datetime
    codes: list[str] = [os.environ.get("SHOP_DSN", "")]
    referrer: Optional[Customer] = None


@app.task
def scalars(
    order: OrderId,
    rate: float = 0.5,
    *,
    rush: bool = False,
    note: Annotated[Optional[str], "Free text."] = None,
):
    """Price an order.

    It takes
    two lines.

    Args:
        order (int): The order's
            number.
        rate: The discount.

    Returns:
        rush: This is no parameter.
    """


@app.task
def choices(mode: Literal["a", "b"], key: int | str, speed: Speed = Speed.FAST):
    """Choose.

    Parameters
    ----------
    mode : str
        Which way.
    key, speed
        As you like.

    Returns
    -------
    None
    """


@app.task
def containers(tags: set[str], point: tuple[int, float], rows: Sequence[Mapping[str, int]], anything: dict):
    """Hold things.

    :param set tags: The tags,
        in any order.
    :param point: Where.
    :type point: tuple
    :returns: Nothing.
    """


@app.task
def objects(at: datetime, ids: list[UUID], lines: list[Line], either: UUID | str):
    return repr([at, ids, lines, either])


@app.task
def tree(root: Category):
    pass


@app.task(pydantic=True)
def welcome(customer: Customer):
    return repr(customer)


@app.task
def total(scale: int, offset: int = 0, /, *amounts: Decimal, **labels: str):
    return repr([scale, offset, amounts, labels])


@app.task
def untyped(
    user,
    limit=10,
    wait=timedelta(hours=1),
    dsn=os.environ.get("SHOP_DSN"),
    api_key="hunter2",
    auth=("me", "hunter2"),
):
    pass


@app.task
def partly(stub: Stub, source: Path | str, done: Callable[[], None] | None = None):
    pass


@app.task
def needs_callable(callback: Callable[[int], None]):
    pass


@app.task
async def coroutine():
    pass
