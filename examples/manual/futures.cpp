// The code in docs/futures.md. It exits with 1 if a result is not the one that it describes.

#include <coroutine>
#include <future>

#include <bulkhead/bulkhead.hpp>

using namespace std::chrono_literals;

const bulkhead::task add{"add", [](int a, int b) { return a + b; }};

/// The least that a coroutine's type needs. A coroutine library's task would take its place.
struct detached {
  struct promise_type {
    detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

detached add_three(bulkhead::runtime& rt, std::promise<int>& total) {
  const auto two = co_await rt.submit(add, {1, 2});
  const auto three = co_await rt.submit(add, {two.value_or(0), 3});
  total.set_value(three.value_or(0));
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  std::promise<int> heard;
  std::promise<int> total;
  bulkhead::runtime rt;

  bulkhead::future<int> later = rt.submit(add, {1, 2}, {.timeout = 30s});
  if (!later.wait_for(10ms)) std::cout << "still working\n";
  bulkhead::outcome<int> sum = later.get();

  rt.submit(add, {3, 4}).then([&](auto& done) { heard.set_value(done.value_or(0)); });

  add_three(rt, total);
  return sum == 3 && heard.get_future().get() == 7 && total.get_future().get() == 6 ? 0 : 1;
}
