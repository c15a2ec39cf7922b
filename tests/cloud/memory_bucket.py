"""A bucket in memory, in place of botocore's client: a hundredth of the cost of a request to a real server."""

import hashlib
from types import SimpleNamespace

from botocore.exceptions import ClientError

from lipgraph.io.remote.s3 import S3


def _refusal(status):
    return ClientError({"ResponseMetadata": {"HTTPStatusCode": status}}, "")


def _etag(data):
    return f'"{hashlib.md5(data).hexdigest()}"'


class MemoryBucket:
    """`fault(method, key)` may give a status. `states` has the objects after each change, as a kill leaves them."""

    def __init__(self, monkeypatch):
        self.objects = {}
        self.reset()
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        monkeypatch.setattr(S3, "_call", self._call)

    def reset(self):
        self.log, self.states, self.fault = [], [], lambda method, key: None

    async def _call(self, method, url, **arguments):
        self.log.append(request := (method.partition("_")[0].upper(), arguments.get("Key", "")))
        if status := self.fault(*request):
            raise _refusal(status)
        return getattr(self, method)(**{name.lower(): value for name, value in arguments.items()})

    def head_object(self, key):
        if key not in self.objects:
            raise _refusal(404)
        return {"ContentLength": len(self.objects[key]), "ETag": _etag(self.objects[key])}

    def get_object(self, key, range="bytes=0-"):
        async def read():
            first, _, last = range.removeprefix("bytes=").partition("-")
            return self.objects[key][int(first) : int(last) + 1 if last else None]

        return self.head_object(key) | {"Body": SimpleNamespace(read=read, close=lambda: None)}

    def put_object(self, key, body, **conditions):
        self.objects[key] = body
        self.states.append(dict(self.objects))

    def delete_object(self, key):
        self.objects.pop(key, None)
        self.states.append(dict(self.objects))

    def delete_objects(self, delete):
        for each in delete["Objects"]:
            self.delete_object(each["Key"])
        return {}

    def list_objects_v2(self, prefix, delimiter=None, maxkeys=None):
        keys = sorted(key for key in self.objects if key.startswith(prefix))
        folders = {key: key[:end] for key in keys if delimiter and (end := key.find("/", len(prefix)) + 1)}
        files = {key: self.objects[key] for key in keys if key not in folders}
        return {
            "CommonPrefixes": [{"Prefix": folder} for folder in dict.fromkeys(folders.values())],
            "Contents": [{"Key": key, "Size": len(data), "ETag": _etag(data)} for key, data in files.items()],
        }
