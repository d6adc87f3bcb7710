"""The same job as a plain CPython script."""

import json
import sys

from summarize import summarize

encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
for line in sys.stdin:
    summary = summarize(json.loads(line))
    if summary is not None:
        sys.stdout.write(encode(summary) + "\n")
