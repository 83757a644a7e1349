from modewatch.model.service_status import ServiceStatus as Board  # noqa: F401
from modewatch.model.service_status import ZoneView  # noqa: F401
