def churn(rounds: int) -> int:
    state = 1
    for _ in range(rounds):
        state = (state * 75 + 74) % 65537
    return state
