"""The Python `mcp` client, driven by JSON lines on stdin. The other end is python-client.ts."""

from __future__ import annotations

import asyncio
import json
import sys
from collections.abc import Sequence
from typing import Any, Literal

from mcp import Client, MCPError, StdioServerParameters
from mcp.client.extension import ClaimContext, ClientExtension, NotificationBinding, ResultClaim
from mcp_types import CallToolResult, Request, Result, TaskStatus, TaskStatusNotificationParams
from pydantic import BaseModel, ConfigDict

Json = dict[str, Any]


def emit(**line: object) -> None:
    print(json.dumps(line, default=as_json), flush=True)


def as_json(model: BaseModel) -> Json:
    return model.model_dump(by_alias=True, mode="json", exclude_none=True)


class AnyResult(Result):
    model_config = ConfigDict(extra="allow")


class Task(AnyResult):
    task_id: str
    status: TaskStatus


class TaskHandle(Task):
    result_type: Literal["task"]


class Tasks(ClientExtension):
    """The package has no tasks helper, only these hooks for writing one."""

    identifier = "io.modelcontextprotocol/tasks"

    def claims(self) -> Sequence[ResultClaim[Any]]:
        return [ResultClaim(result_type="task", model=TaskHandle, resolve=self.resolve)]

    def notifications(self) -> Sequence[NotificationBinding[Any]]:
        return [
            NotificationBinding(method="notifications/tasks", params_type=Task, handler=self.tell),
            NotificationBinding(
                method="notifications/tasks/status",
                params_type=TaskStatusNotificationParams,
                handler=self.tell,
            ),
        ]

    async def tell(self, task: BaseModel) -> None:
        emit(event="task", data=task)

    async def resolve(self, handle: TaskHandle, context: ClaimContext) -> CallToolResult:
        await self.tell(handle)
        request = Request[Json, str](method="tasks/get", params={"taskId": handle.task_id})
        while (task := await context.session.send_request(request, Task)).status == "working":
            await asyncio.sleep(0.02)
        if task.status != "completed":
            raise RuntimeError(f"The task is {task.status}")
        return CallToolResult.model_validate(as_json(task)["result"])


async def tell_progress(progress: float, total: float | None, message: str | None) -> None:
    emit(event="progress", data={"progress": progress, "total": total, "message": message})


async def perform(client: Client, action: str, params: Json) -> object:
    if action == "version":
        return client.protocol_version
    if action == "list_tools":
        return await client.list_tools()
    if action == "call_tool":
        return await client.call_tool(**params, progress_callback=tell_progress)
    if action == "read_resource":
        return await client.read_resource(**params)
    return await client.session.send_request(Request[Json, str](method=action, params=params), AnyResult)


async def answer(client: Client, command: Json) -> None:
    try:
        emit(id=command["id"], data=await perform(client, command["action"], command["params"]))
    except MCPError as error:
        emit(id=command["id"], error=f"{error.code} {error.message}")
    except Exception as error:
        emit(id=command["id"], error=repr(error))


async def main() -> None:
    options = json.loads(await asyncio.to_thread(sys.stdin.readline))
    async with Client(
        StdioServerParameters(**options["server"]),
        mode=options["mode"],
        extensions=[Tasks()] if options["tasks"] else [],
    ) as client:
        # A long poll or a subscription must not keep the next command waiting.
        running = []
        while line := await asyncio.to_thread(sys.stdin.readline):
            running.append(asyncio.create_task(answer(client, json.loads(line))))
        for command in running:
            command.cancel()


if __name__ == "__main__":
    asyncio.run(main())
