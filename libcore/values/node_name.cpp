#include <ostream>
#include <set>

#include <bulkhead/node_name.hpp>

#include "libcore/base/mutex.hpp"

namespace bulkhead {

node_name::node_name(std::string_view name) {
  if (name.empty()) return;
  // Never destroyed: outcomes may outlive every static.
  static auto& known = *new internal::guarded<std::set<std::string>>;
  text_ = known.with([&](auto& names) { return &*names.emplace(name).first; });
}

const std::string& node_name::str() const noexcept {
  static const std::string none;
  return text_ != nullptr ? *text_ : none;
}

std::ostream& operator<<(std::ostream& stream, node_name name) { return stream << name.str(); }

}  // namespace bulkhead
