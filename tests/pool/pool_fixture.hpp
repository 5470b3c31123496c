#pragma once

#include "tests/support/fixture.hpp"

namespace test {

struct pool_fixture : fixture {
  lease<puppet> take(const worker_options& chosen = {}) { return take(workers, chosen); }

  static lease<puppet> take(pool& from, const worker_options& chosen = {}) {
    return from.acquire(puppets, "", chosen).value();
  }

  static pid_t pid_of(lease<puppet>& held) { return std::stoi(held.call(acting, "pid").value()); }
  static pid_t pid_of(lease<puppet>&& held) { return pid_of(held); }

  pool workers{rt, {.max_workers = 2}};
};

}  // namespace test
