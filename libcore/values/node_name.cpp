#include <ostream>
#include <set>

#include <bulkhead/node_name.hpp>

#include "libcore/base/mutex.hpp"

namespace bulkhead {

node_name::node_name(std::string_view name) {
  if (name.empty()) return;
  struct table {
    internal::mutex mutex;
    std::set<std::string, std::less<>> names;
  };
  static auto* const known = new table;  // Outcomes may outlive every static.
  const internal::scoped_lock lock{known->mutex};
  text_ = &*known->names.emplace(name).first;
}

const std::string& node_name::str() const noexcept {
  static const std::string none;
  return text_ != nullptr ? *text_ : none;
}

std::ostream& operator<<(std::ostream& stream, node_name name) { return stream << name.str(); }

}  // namespace bulkhead
