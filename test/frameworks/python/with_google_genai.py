"""The library's own automatic function calling, against a mock of the Gemini API."""

from __future__ import annotations

import asyncio
import json
from http.server import BaseHTTPRequestHandler
from socketserver import TCPServer
from threading import Thread

from google import genai
from mcp import ClientSession, StdioServerParameters, stdio_client
from mcp.client.streamable_http import streamable_http_client
from script import OPTIONS, SERVER, next_move, serve


class Gemini(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["content-length"])))
        declared = [function for tool in request["tools"] for function in tool["functionDeclarations"]]
        shown = request["contents"][-1]["parts"][-1].get("functionResponse", {}).get("response")
        move = next_move({function["name"]: function.get("parameters") for function in declared}, shown)
        part = {"functionCall": move} if move else {"text": "Done."}
        answer = {"candidates": [{"content": {"role": "model", "parts": [part]}, "finishReason": "STOP"}]}
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


async def main() -> None:
    # Not HTTPServer, which looks up its own name.
    api = TCPServer(("127.0.0.1", 0), Gemini)
    Thread(target=api.serve_forever, daemon=True).start()
    base_url = f"http://127.0.0.1:{api.server_address[1]}"
    client = genai.Client(api_key="none", http_options={"base_url": base_url})
    url = SERVER.get("url")
    transport = streamable_http_client(url) if url else stdio_client(StdioServerParameters(**SERVER))
    async with transport as streams, ClientSession(*streams, **OPTIONS) as session:
        await session.initialize()
        config = genai.types.GenerateContentConfig(tools=[session])
        await serve(
            lambda prompt: client.aio.models.generate_content(
                model="scripted", contents=prompt, config=config
            )
        )


asyncio.run(main())
