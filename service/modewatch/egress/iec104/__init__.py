"""An IEC 60870-5-104 server, which puts alarms and modes into an EMS."""
