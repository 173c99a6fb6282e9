"""The yardstick for one-row throughput: FastAPI and uvicorn doing as little as they can."""

import argparse

import uvicorn
from fastapi import FastAPI

app = FastAPI()


@app.get("/health/ready")
async def trivial() -> dict[str, str]:
    return {"status": "ready"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True)
    uvicorn.run(app, port=parser.parse_args().port, access_log=False, log_level="warning")
