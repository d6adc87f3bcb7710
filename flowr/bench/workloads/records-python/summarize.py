from typing import Any


def summarize(order: dict[str, Any]) -> dict[str, Any] | None:
    if not order["paid"]:
        return None
    return {
        "id": order["id"],
        "customer": order["customer"],
        "city": order["city"],
        "total": order["quantity"] * order["cents"],
        "tags": len(order["tags"]),
    }
