from support.ibm import server, undisturbed  # noqa: F401
