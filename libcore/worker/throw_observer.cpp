// By the time a handler runs, the frames that threw are gone. But before it unwinds anything, the
// C++ runtime asks each handler's `type_info` whether it matches, and that is a virtual call. So
// `throw_observer` never gets the definition with which a compiler would emit its `type_info`, and
// this one takes the symbol instead. No exception that the task catches itself gets this far.
// This file is a unit of its own, so that no compiler sees both uses of the name.

#include <cxxabi.h>
#include <unwind.h>

#include <typeinfo>

#include "libcore/worker/recorder.hpp"

namespace bulkhead::internal {

class observing_type_info final : public std::type_info {
 public:
  observing_type_info() : type_info{"N8bulkhead8internal14throw_observerE"} {}

  bool __do_catch(const type_info* /*thrown*/, void** /*object*/,
                  unsigned /*indirection*/) const override {
    recorder::record_call(crash_trigger::thrown, __builtin_return_address(0),
                          {reinterpret_cast<const void*>(&::_Unwind_RaiseException),
                           reinterpret_cast<const void*>(&abi::__cxa_throw),
                           reinterpret_cast<const void*>(&abi::__cxa_rethrow)});
    return false;
  }
};

/// Made before any static object of the program's, which may run a task, and never destroyed.
union lasting_type_info {
  lasting_type_info() : info{} {}
  ~lasting_type_info() {}
  observing_type_info info;
};

[[gnu::used, gnu::init_priority(101)]] lasting_type_info observer_type_info asm(
    "_ZTIN8bulkhead8internal14throw_observerE");

}  // namespace bulkhead::internal
