def summarize(order):
    if not order["paid"]:
        return None
    return {
        "id": order["id"],
        "customer": order["customer"],
        "city": order["city"],
        "total": order["quantity"] * order["cents"],
        "tags": len(order["tags"]),
    }
