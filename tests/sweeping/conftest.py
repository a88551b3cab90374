from quick_own_code import own_code_in_process  # noqa: F401
