"""Why a pod has no plan, and the least extra capacity that would give it one."""
