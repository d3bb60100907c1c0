"""Describes the stored format, a line for each field and column.

To change the format on purpose: python -m tests.snapshot.stored_format > tests/snapshot/format.txt
"""

import msgspec
import msgspec.inspect

from lkplo_stream import Detector, DetectorConfig, Document
from lkplo_stream.snapshot import stored
from lkplo_stream.snapshot.document import FORMAT
from tests.released.streams import shop
from tests.snapshot.stories import save
from worker.kafka.state import checkpoint


def fields_of_stored_types():
    for module in (stored, checkpoint):
        for cls in vars(module).values():
            if isinstance(cls, type) and issubclass(cls, msgspec.Struct):
                config = cls.__struct_config__
                name = cls.__name__ + (f"(tag={config.tag})" if config.tag else "")
                for index, field in enumerate(msgspec.structs.fields(cls)):
                    assert field.required
                    place = f"[{index}] " if config.array_like else "."
                    yield f"{name}{place}{field.name}: {spelled(field.type)}"


def spelled(annotation):
    """The same text in every version of Python."""
    return _spelled(msgspec.inspect.type_info(annotation))


def _spelled(info):
    if isinstance(info, msgspec.inspect.StructType):
        return info.cls.__name__
    if isinstance(info, msgspec.inspect.UnionType):
        return " | ".join(sorted(map(_spelled, info.types)))
    if isinstance(info, msgspec.inspect.LiteralType):
        return " | ".join(sorted(map(repr, info.values)))
    inner = [getattr(info, name, None) for name in ("key_type", "value_type", "item_type")]
    items = [_spelled(one) for one in (*inner, *getattr(info, "item_types", ())) if one]
    name = type(info).__name__.removesuffix("Type").lower()
    return f"{name}[{', '.join(items)}]" if items else name


def arrays_of_a_detector():
    detector = Detector(DetectorConfig(warmup=64))
    detector.process(**shop(300))
    head, parts = save(detector)
    contents = [msgspec.msgpack.decode(Document.from_bytes(head).body)["silences"]]
    contents += [msgspec.msgpack.decode(Document.from_bytes(one).body) for [one] in parts.values()]
    for content in contents:
        for name, (shape, floats, integers) in content.get("records", {}).items():
            for kind, (columns, _, _) in (("float", floats), ("integer", integers)):
                for column, own_shape in columns:
                    yield f"array {name} ({len(shape)} axes), {column}: {kind} {own_shape}"
        for name, (dtype, shape, _) in content.get("numbers", {}).items():
            yield f"array {name} ({len(shape)} axes): {dtype}"
        for name in content.get("texts", {}):
            yield f"array {name}: text"


def describe():
    return [f"format {FORMAT}", *sorted({*fields_of_stored_types(), *arrays_of_a_detector()})]


if __name__ == "__main__":
    print("\n".join(describe()))
