// What the host changes under a warm worker.

#include "tests/pool/pool_fixture.hpp"

namespace test {
namespace {

/// Puts files on one of this process's streams, and the original back.
class redirection {
 public:
  explicit redirection(int stream)
      : stream_{stream}, original_{::fcntl(stream, F_DUPFD_CLOEXEC, 3)} {}
  redirection(const redirection&) = delete;
  redirection& operator=(const redirection&) = delete;
  ~redirection() { ::dup2(original_.get(), stream_); }

  void to(const std::string& path) const {
    std::fflush(nullptr);
    const internal::unique_fd file{::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600)};
    ::dup2(file.get(), stream_);
  }

 private:
  int stream_;
  internal::unique_fd original_;
};

struct own_log {
  explicit own_log(const std::string& path) {
    if (std::freopen(path.c_str(), "w", stderr) == nullptr) std::abort();
  }
  void write(const std::string& words) const { std::cerr << words; }
};

const behaviour<own_log(std::string)> own_logs{"own_log", "1"};
const method logging{own_logs, "write", &own_log::write};

}  // namespace

TEST_SUITE_BEGIN("pool");

TEST_CASE_FIXTURE(pool_fixture, "a warm worker follows the host to a new log file") {
  for (const auto& chosen : {worker_options{}, worker_options{.confine = confinement{}}}) {
    if (chosen.confine && !can_confine(rt)) return;
    for (const auto& [stream, action] : {std::pair{1, "print "}, std::pair{2, "complain "}}) {
      const scratch_folder folder;
      auto held = take(chosen);
      for (const std::string name : {"first", "second"}) {
        const redirection log{stream};
        log.to(folder / name);
        std::ignore = held.call(acting, action + name);
      }
      CHECK(slurp(folder / "first") == "first");
      CHECK(slurp(folder / "second") == "second");
    }
  }
}

TEST_CASE_FIXTURE(pool_fixture, "a worker that opened a log of its own keeps it") {
  const scratch_folder folder;
  auto held = workers.acquire(own_logs, folder / "own").value();
  {
    const redirection log{2};
    log.to(folder / "host");
    std::ignore = held.call(logging, "words");
  }
  CHECK(slurp(folder / "own") == "words");
}

TEST_CASE_FIXTURE(pool_fixture,
                  "a sink may assign a new lease to the one that it is streaming from") {
  auto held = take();
  const auto first = pid_of(held);
  const auto replace = [&](int /*row*/) { held = take(); };
  CHECK(status(held.stream(counting, {-1, ""}, {}, replace)) == "cancelled");
  CHECK_FALSE(is_alive(first));
  CHECK(pid_of(held) != first);
  CHECK(workers.snapshot().leased == 1);
}

TEST_SUITE_END();

}  // namespace test
