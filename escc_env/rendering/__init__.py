"""Pictures of networks and episodes. Only these modules load matplotlib."""
