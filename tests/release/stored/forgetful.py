def admit(case):
    return {"admitted": (case.V * 1e6 / case.backlog.clip(1) - 1e3).clip(0)}
