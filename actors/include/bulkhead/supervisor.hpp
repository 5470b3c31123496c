#pragma once

// Supervisors, with the CAF type that `as_actor`, `supervisor::actor` and `supervisor::child` use.

#include <caf/actor.hpp>

#include <bulkhead/supervision_tree.hpp>
