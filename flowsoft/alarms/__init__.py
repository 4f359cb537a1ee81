"""The alarm manager: conditions, their events, and operators' actions."""
