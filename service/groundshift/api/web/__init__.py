"""The web page. It is public and holds no data: those come from REST and the feed."""

from groundshift.api.web.routes import router

__all__ = ["router"]
