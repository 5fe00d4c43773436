"""From a registry's Protobuf schemas to descriptors.

A registry gives a serialised descriptor if it can, and otherwise the text of a .proto file.
"""

import base64
import binascii
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import grpc_tools  # noqa: F401  It runs in a process of its own, but its absence must show here.
from google.protobuf import descriptor_pool, text_format
from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet

from countcast.streamer.events.framed.frames import Source
from countcast.streamer.events.framed.proto_text import compilable, restore_entries

_COMPILE_S = 60
_OWN_NAME = "countcast-message.proto"
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"'\n]+)["']""")
_GOOGLE = re.compile(r"google/(protobuf|type)/\w+\.proto")
_CONFLUENT = {
    "confluent/meta.proto": "",  # It declares only options, which are dropped.
    "confluent/type/variant.proto": """
        package: "confluent.type" syntax: "proto3" message_type { name: "Variant" }""",
    "confluent/type/decimal.proto": """
        package: "confluent.type" syntax: "proto3"
        message_type {
          name: "Decimal"
          field { name: "value" number: 1 label: LABEL_OPTIONAL type: TYPE_BYTES }
          field { name: "scale" number: 3 label: LABEL_OPTIONAL type: TYPE_INT32 }
        }""",
}
_Files = dict[str, FileDescriptorProto]


def build(sources: Sequence[Source]) -> tuple[FileDescriptorProto, Any]:
    """The last source's file, and a pool of them all. Each source follows those that it imports."""
    files: _Files = {}
    for name, text, _ in sources:
        file = _deserialised(text)
        for needed in _IMPORT.findall(text) if file is None else file.dependency:
            _add_built_in(needed, files)
        if file is None:
            file = _compiled(text, files)
        file.name = name or _OWN_NAME
        files.setdefault(file.name, file)
    pool: Any = descriptor_pool.DescriptorPool()
    for each in files.values():
        pool.Add(each)
    return files[_OWN_NAME], pool


def unwritten_entries(source: Source) -> Callable[[DescriptorProto], bool]:
    """Whether a type is the entry of a `map<...>`, which the schema as registered does not list."""
    text = source.written or source.text
    if _deserialised(text) is not None:
        return lambda _: False
    written = set(re.findall(r"\bmessage\s+(\w+)\s*\{[^{}]*\bmap_entry\b", text))
    return lambda message: message.options.map_entry and message.name not in written


def list_of(descriptor: Any) -> Any:
    """The descriptor of a message whose field 1, `items`, is any number of this one."""
    package = f"countcast_list_of.{descriptor.full_name}"
    file = FileDescriptorProto(name=package, package=package, dependency=[descriptor.file.name])
    file.message_type.add(name="List").field.add(
        name="items",
        number=1,
        label="LABEL_REPEATED",
        type="TYPE_MESSAGE",
        type_name=f".{descriptor.full_name}",
    )
    descriptor.file.pool.Add(file)
    return descriptor.file.pool.FindMessageTypeByName(f"{package}.List")


def _deserialised(text: str) -> FileDescriptorProto | None:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError):
        return None


def _add_built_in(name: str, files: _Files) -> None:
    """Registries have these files themselves, so a schema may import them with no reference."""
    if name in files:
        return
    if name in _CONFLUENT:
        files[name] = text_format.Parse(_CONFLUENT[name], FileDescriptorProto(name=name))
    elif _GOOGLE.fullmatch(name):
        try:
            module = importlib.import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
        except ImportError:
            return  # The pool, or the compiler, says that it is missing.
        file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for needed in file.dependency:
            _add_built_in(needed, files)
        files[name] = file


def _compiled(text: str, imports: _Files) -> FileDescriptorProto:
    """No name from the registry becomes a path: imports reach protoc as descriptors."""
    with tempfile.TemporaryDirectory(prefix="countcast-") as folder:
        known = FileDescriptorSet(file=imports.values())
        Path(folder, "in").write_bytes(known.SerializeToString())
        Path(folder, _OWN_NAME).write_text(compilable(text), encoding="utf-8", errors="replace")
        flags = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", _OWN_NAME]
        done = subprocess.run(
            [sys.executable, "-m", "grpc_tools.protoc", *flags],
            cwd=folder,
            capture_output=True,
            timeout=_COMPILE_S,
        )
        if done.returncode:
            said = done.stderr.decode(errors="replace")
            if faults := re.findall(rf"^{re.escape(_OWN_NAME)}:(?!.* warning: )(.*)", said, re.M):
                raise ValueError(" ".join(re.sub(r"^(?=\d)", "line ", each) for each in faults))
            # With no word about the schema, it is this machine's fault.
            raise OSError(said.strip())
        file = FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[-1]
    restore_entries(file.message_type)
    return file
