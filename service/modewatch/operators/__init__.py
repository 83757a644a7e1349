"""The people in the control room: who may act on an incident, and what their actions do to it."""
