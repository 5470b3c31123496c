#pragma once

#include <bulkhead/bulkhead.hpp>

#include "bench/cases.hpp"

// The work that is timed both here and on nodes.
namespace bench {

inline const bulkhead::task square{"square", [](std::size_t x) { return x * x; }};

struct service {
  std::size_t same(std::size_t value) const { return value; }
  void emit(std::size_t count, bulkhead::emitter<std::string>& rows) const {
    for (const std::string row(row_size, 'x'); count > 0; --count) rows.emit(row);
  }
};
inline const bulkhead::behaviour<service()> serving{"service"};
inline const bulkhead::method same{serving, "same", &service::same};
inline const bulkhead::method emit{serving, "emit", &service::emit};

}  // namespace bench
