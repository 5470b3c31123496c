#pragma once

#include <string>
#include <tuple>

#include "tests/support/fixture.hpp"

namespace test {

struct point {
  double x, y;
  std::string label;
  bool operator==(const point&) const = default;
};

inline const task add{"add", [](int a, int b) { return a + b; }};

class ledger {
 public:
  ledger(std::string name, int total) : name_{std::move(name)}, total_{total} {}

  std::string book(int count, int price) {
    return name_ + ' ' + std::to_string(total_ += count * price);
  }
  int label(const std::string& prefix, bool twice, int more) const& {
    return static_cast<int>(prefix.size()) * (twice ? 2 : 1) + more;
  }
  void list(int from, int to, emitter<point>& rows, context& /*ctx*/) const {
    for (; from < to; ++from) rows.emit({1.0 * from, 1.0 * total_, name_});
  }

 private:
  std::string name_;
  int total_;
};

inline const behaviour<ledger(std::string, int)> ledgers{"ledger"};
inline const method booking{ledgers, "book", &ledger::book};
inline const method labelling{ledgers, "label", &ledger::label};
inline const method listing{ledgers, "list", &ledger::list};
inline const method<ledger, std::string, std::tuple<int, int>, void> spelled_booking{
    ledgers, "spelled", &ledger::book};

}  // namespace test
