from datetime import date, timedelta
from typing import Any

SATURDAY = 5


def due(order: dict[str, Any], working_days: int = 3) -> dict[str, Any] | None:
    """Gives the order's id and the day that it is due. A cancelled order gives nothing."""
    if order.get("cancelled"):
        return None
    day = date.fromisoformat(order["placed"])
    left = 1 if order.get("express") else working_days
    while left > 0:
        day += timedelta(days=1)
        if day.weekday() < SATURDAY:
            left -= 1
    return {"id": order["id"], "due": day, "weekday": day.strftime("%A")}
