"""The calls to the API server. Objects stay plain JSON, since the client's models are slow."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus
from typing import Any

import aiohttp
from kubernetes_asyncio.client import ApiClient

from fairobd.gates.kubernetes.credentials import new_client
from fairobd.gates.scheduler import SchedulerError

Json = dict[str, Any]

MANAGER = "fairobd-gate"  # The server lists under this name the fields that a gate last changed.
_SECONDS_FOR_A_CALL = 20
# A connection can die without a sign. So each watch is short, and the server must end it on time.
_SECONDS_OF_A_WATCH, _GRACE = 10, 5
_PAGE = 250


class Refused(SchedulerError):
    def __init__(self, code: int, message: str) -> None:
        super().__init__(f"the API server answered {code}: {message:.400}")
        self.code = code


class Api:
    def __init__(self) -> None:
        self._client: ApiClient | None = None

    async def connect(self) -> None:
        """Credentials are read anew each time, so a token that has run out is replaced."""
        await self.close()
        try:
            async with asyncio.timeout(_SECONDS_FOR_A_CALL):
                self._client = await new_client()
        except Exception as error:  # A bad kubeconfig makes the client raise nearly anything.
            cause = getattr(error, "problem", None) or error  # YAML's errors quote the secrets.
            raise SchedulerError(f"cannot find the cluster: {str(cause) or repr(cause)}") from None

    async def close(self) -> None:
        if self._client:
            await self._client.close()

    async def pages_of_jobs(self, namespace: str | None) -> AsyncIterator[Json]:
        query: Json = {"limit": _PAGE}
        while query.get("continue") != "":
            page = await self._read("GET", _jobs_in(namespace), query)
            query["continue"] = page["metadata"].get("continue", "")
            yield page

    async def job(self, name: str) -> Json | None:
        """It is listed, so that the gate needs no right to `get`."""
        namespace, name = name.split("/")
        query = {"fieldSelector": f"metadata.name={name}"}
        return next(iter((await self._read("GET", _jobs_in(namespace), query))["items"]), None)

    async def pods(self, job: str, selector: str) -> list[Json]:
        namespace, _ = job.split("/")
        path, query = f"/api/v1/namespaces/{namespace}/pods", {"labelSelector": selector}
        return list((await self._read("GET", path, query))["items"])

    async def patch(self, name: str, changes: Json) -> Json:
        namespace, name = name.split("/")
        path = f"{_jobs_in(namespace)}/{name}"
        return await self._read("PATCH", path, {"fieldManager": MANAGER}, changes)

    async def events(self, namespace: str | None, version: str) -> AsyncIterator[Json]:
        """What happens to the Jobs after this version, for a few seconds."""
        query: Json = {"watch": "true", "allowWatchBookmarks": "true", "resourceVersion": version}
        query["timeoutSeconds"] = _SECONDS_OF_A_WATCH
        seconds = _SECONDS_OF_A_WATCH + _GRACE
        async with self._call("GET", _jobs_in(namespace), query, None, seconds) as reply:
            async for line in reply.content:
                event = json.loads(line)
                if event["type"] == "ERROR":
                    raise Refused(event["object"]["code"], event["object"]["message"])
                yield event

    async def _read(self, method: str, path: str, query: Json, body: Json | None = None) -> Json:
        async with self._call(method, path, query, body, _SECONDS_FOR_A_CALL) as reply:
            return dict(json.loads(await reply.read()))

    @asynccontextmanager
    async def _call(
        self, method: str, path: str, query: Json, body: Json | None, seconds: float
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        assert self._client
        host = self._client.configuration.host
        headers = {"Accept": "application/json", "Content-Type": "application/merge-patch+json"}
        try:
            async with await self._client.call_api(
                path,
                method,
                query_params=[*query.items()],
                header_params=headers,
                body=body,
                auth_settings=["BearerToken"],
                _preload_content=False,
                _request_timeout=seconds,
            ) as reply:
                if reply.status != HTTPStatus.OK:
                    raise Refused(reply.status, _message_in(await reply.text(errors="replace")))
                yield reply
        except TimeoutError:
            raise SchedulerError(f"the API server at {host} took over {seconds} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise SchedulerError(f"no answer from an API server at {host}: {error}") from None


def _jobs_in(namespace: str | None) -> str:
    return f"/apis/batch/v1/namespaces/{namespace}/jobs" if namespace else "/apis/batch/v1/jobs"


def _message_in(body: str) -> str:
    with suppress(ValueError, LookupError, TypeError):
        return str(json.loads(body)["message"])
    return body.strip()
