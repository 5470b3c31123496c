#include <tuple>

#include <bulkhead/result.hpp>

namespace bulkhead::detail {

bool same_failure(const failure& left, const failure& right) {
  const auto said = [](const failure& x) {
    return std::tie(x.kind, x.message, x.index, x.exit_code, x.signal, x.detail, x.output);
  };
  return said(left) == said(right);
}

}  // namespace bulkhead::detail
