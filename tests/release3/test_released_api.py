"""A program that was written against release 3's OpenAPI document keeps working."""

import copy

import pytest

from tests.support.freeze import FIXTURES
from tests.support.freeze_answers import read_packed
from tests.support.processes import answer

RELEASED = read_packed(FIXTURES / "release-3" / "openapi.json.xz")


def facts(document):
    """What a program may rely on, and what it is required to send, as two sets of paths.

    References are followed, so the names of schemas do not matter. Nor do titles and descriptions.
    """
    offered, required = set(), set()

    def walk(schema, path, *, sent, within=()):
        offered.add(path)
        if not isinstance(schema, dict):
            return
        if (reference := schema.get("$ref")) and reference not in within:
            named = document["components"]["schemas"][reference.split("/")[-1]]
            walk(named, path, sent=sent, within=(*within, reference))
        for choice in [
            *schema.get("anyOf", ()),
            *schema.get("oneOf", ()),
            *schema.get("allOf", ()),
        ]:
            walk(choice, path, sent=sent, within=within)
        for key in ("type", "default", "const"):
            if key in schema:
                offered.add((*path, f"{key} {schema[key]!r}"))
        offered.update((*path, f"value {value!r}") for value in schema.get("enum", ()))
        for key in ("items", "additionalProperties"):
            if schema.get(key):
                walk(schema[key], (*path, key), sent=sent, within=within)
        for name, field in schema.get("properties", {}).items():
            walk(field, (*path, name), sent=sent, within=within)
        for name in schema.get("required", ()):
            if sent:
                required.add((*path, name))
            else:
                offered.add((*path, name, "always there"))

    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            here = (f"{method.upper()} {route}",)
            offered.add((*here, f"operation {operation['operationId']}"))
            offered.add(here)
            for parameter in operation.get("parameters", ()):
                path = (*here, f"{parameter['in']} {parameter['name']}")
                walk(parameter.get("schema"), path, sent=True)
                if parameter.get("required"):
                    required.add(path)
            body = operation.get("requestBody", {})
            if body.get("required"):
                required.add((*here, "body"))
            for media, content in body.get("content", {}).items():
                walk(content.get("schema"), (*here, f"body {media}"), sent=True)
            for status, response in operation["responses"].items():
                offered.add((*here, status))
                for media, content in response.get("content", {}).items():
                    walk(content.get("schema"), (*here, status, media), sent=False)
    return offered, required


def breaks(document):
    """All that release 3 offered and `document` does not, and all that it newly requires."""
    (was_offered, was_required), (offered, required) = facts(RELEASED), facts(document)
    gone = [("gone", *path) for path in was_offered - offered]
    # A new route, or a new optional object, may require what it likes.
    needed = [("required", *path) for path in required - was_required if path[:-1] in was_offered]
    return sorted(": ".join(path) for path in gone + needed)


def test_all_of_release_3_is_there_and_nothing_more_is_required(server):
    assert breaks(answer(server.http.get("/openapi.json"))) == []


@pytest.mark.parametrize(
    ("damage", "noticed"),
    [
        (lambda api, _: api["paths"].pop("/predict"), "gone: POST /predict"),
        (lambda api, _: api["paths"]["/models"]["get"].pop("parameters"), "query cursor"),
        (lambda _, params: params["properties"].pop("subsample"), "params: subsample"),
        (lambda _, params: params["properties"]["structure"]["enum"].pop(), "'accumulate'"),
        (lambda _, params: params.update(required=["loss"]), "required: POST /models"),
    ],
)
def test_a_break_is_noticed(damage, noticed):
    document = copy.deepcopy(RELEASED)
    damage(document, document["components"]["schemas"]["Params"])
    assert any(noticed in line for line in breaks(document))
