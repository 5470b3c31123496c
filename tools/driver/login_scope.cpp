#include "tools/driver/login_scope.hpp"

namespace bulkhead::tools {

bool may_take_scope() { return false; }

}  // namespace bulkhead::tools
