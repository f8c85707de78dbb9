"""Running a model.

Each folder imports only from those after it: `cluster`, `dispatch`, `store`, and then the modules here.
"""
