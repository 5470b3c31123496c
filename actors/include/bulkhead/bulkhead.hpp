#pragma once

// Everything but the CAF interface (<bulkhead/caf.hpp>) and measurements (<bulkhead/measure.hpp>).

#include <iostream>

// <complex.h>, which LAPACKE includes, takes this name for a macro. Templates use it, Boost's too.
#pragma push_macro("I")
#undef I

#include <bulkhead/behaviour.hpp>
#include <bulkhead/command.hpp>
#include <bulkhead/future.hpp>
#include <bulkhead/init.hpp>
#include <bulkhead/pool.hpp>
#include <bulkhead/runtime.hpp>
#include <bulkhead/supervision_tree.hpp>
#include <bulkhead/task.hpp>
#include <bulkhead/units.hpp>

#ifdef FMT_VERSION
#include <bulkhead/fmt.hpp>
#endif

#pragma pop_macro("I")
