#include "libcore/spawner/spawner.hpp"

#include <sys/epoll.h>
#include <sys/signalfd.h>

#include <algorithm>
#include <array>
#include <csignal>

#include "libcore/os/process_environment.hpp"
#include "libcore/os/signals.hpp"
#include "libcore/process/launch.hpp"
#include "libcore/spawner/orphans.hpp"
#include "libcore/wire/packet_socket.hpp"

namespace bulkhead::internal {
namespace {

/// How long an empty cgroup waits for the next worker of a run.
constexpr duration spare_lifetime = std::chrono::milliseconds{20};
/// Unless its environment changes, the spawner grows by only a few pages in this time.
constexpr duration baseline_lifetime = std::chrono::milliseconds{5};

/// Readable when a child has ended, stopped or gone on. The spawner blocks the signal itself.
unique_fd open_child_events() {
  const auto wanted = set_of_signal(SIGCHLD);
  return unique_fd{
      checked(::signalfd(-1, &wanted, SFD_CLOEXEC | SFD_NONBLOCK), "create a signalfd")};
}

class spawner {
 public:
  spawner(const cgroup_home& home, inheritance inherited)
      : home_{home}, inherited_{std::move(inherited)} {
    watch(exits_.get(), EPOLLIN);
    watch(control_descriptor, EPOLLIN);
  }
  spawner(const spawner&) = delete;
  spawner& operator=(const spawner&) = delete;
  ~spawner() {
    // Kill whole process groups first: a job that keeps forking cannot escape that.
    for (auto& one : jobs_.wake_all()) one.stop(SIGKILL);
    kill_unwanted_orphans(jobs_);
    exterminate_children();
  }

  void run(int host, int warden) {
    watch(host, EPOLLIN);
    watch(warden, EPOLLIN);
    while (!control_.closed()) {
      std::array<epoll_event, 16> events;
      const int count = ::epoll_wait(poller_.get(), events.data(), events.size(), patience());
      for (int i = 0; i < count; ++i) {
        const int fd = events[static_cast<std::size_t>(i)].data.fd;
        if (fd == host || fd == warden) return;
        on_ready(fd);
      }
      adopt_orphans(jobs_, children_);
      attend_to_timers();
      kill_unwanted_orphans(jobs_);
      report_ended_jobs();
      jobs_.let_rest();
      watch_backlog();
    }
  }

 private:
  void watch(int fd, std::uint32_t events, int operation = EPOLL_CTL_ADD) const {
    epoll_event interest{events, {.fd = fd}};
    checked(::epoll_ctl(poller_.get(), operation, fd, &interest), "watch a descriptor");
  }

  void watch_backlog() {
    if (std::exchange(had_backlog_, control_.has_backlog()) == control_.has_backlog()) return;
    watch(control_descriptor, had_backlog_ ? EPOLLIN | EPOLLOUT : EPOLLIN, EPOLL_CTL_MOD);
  }

  /// Milliseconds until the next timer, for `epoll_wait`.
  int patience() const {
    const auto next = std::min(spares_.empty() ? never : spares_expire_, jobs_.next_attention());
    if (next == never) return -1;
    const auto wait = std::chrono::ceil<std::chrono::milliseconds>(next - clock::now()).count();
    return static_cast<int>(std::clamp<long>(wait, 0, 60'000));
  }

  void on_ready(int fd) {
    if (fd == control_descriptor) {
      control_.flush();
      // One at a time: a long queue of launches must not keep exits and samples waiting.
      if (auto received = control_.receive()) {
        std::visit([&](const auto& message) { obey(message, received->files); },
                   parse_order(received->bytes));
      }
    } else if (fd == exits_.get()) {
      signalfd_siginfo ignored;
      if (::read(fd, &ignored, sizeof ignored) > 0) reap_children(jobs_);
    } else if (job* short_of_memory = jobs_.with_oom_alarm(fd)) {
      short_of_memory->on_oom_alarm();
    } else if (const auto loaded = std::ranges::find(jobs_.awake(), fd, &job::load_report_pipe);
               loaded != jobs_.awake().end()) {
      on_loaded(*loaded);
    }
  }

  using files = std::vector<unique_fd>;

  void obey(const configure_order& /*only sent to the warden*/, files& /*none*/) {}

  void obey(const environment_order& message, files& enclosed) {
    baseline_expires_ = {};
    try {
      expect_files(enclosed, 2);
      adopt_environment(enclosed[0].get(), enclosed[1].get(), message.umask);
      environment_error_.clear();
    } catch (const std::exception& error) {
      environment_error_ = explain(error);
    }
  }

  void obey(const passing_order& message, files& enclosed) {
    // Commands must not start without it, so running out of descriptors here is fatal.
    expect_files(enclosed, 1);
    inherited_.passed.push_back({message.number, std::move(enclosed.front())});
  }

  void obey(const launch_order& launch, files& enclosed) {
    try {
      if (!environment_error_.empty()) throw std::runtime_error{environment_error_};
      expect_files(enclosed, launch.file_count);
      auto cgroup = cgroup_for(launch);
      if (!cgroup) refresh_baseline();
      auto& born = jobs_.awake().emplace_back(launch, enclosed, std::move(cgroup), inherited_);
      if (paused_) born.pause();
      if (born.load_report_pipe() >= 0) {
        watch(born.load_report_pipe(), EPOLLIN);
        tell(loading_notice{launch.id, true});
      } else if (const auto started = born.announcement()) {
        tell(*started);
      }
    } catch (const std::exception& error) {
      tell(exit_report{launch.id, failure{failure_kind::start_failed, explain(error)},
                       is_shortage(error)});
    }
  }

  void refresh_baseline() {
    const auto now = clock::now();
    if (now < baseline_expires_) return;
    inherited_.baseline = sample_process(::getpid()).value_or(inherited_.baseline);
    baseline_expires_ = now + baseline_lifetime;
  }

  void on_loaded(job& one) {
    watch(one.load_report_pipe(), 0, EPOLL_CTL_DEL);
    if (!one.take_load_report()) return;
    tell(loading_notice{one.id(), false});
    if (const auto started = one.announcement()) tell(*started);
  }

  void obey(const stop_order& message, files& /*none*/) {
    // What has ended by now keeps its own verdict.
    reap_children(jobs_);
    adopt_orphans(jobs_, children_);
    if (job* one = jobs_.with_id(message.id)) one->stop(message.signal);
    if (message.id != 0) return;
    for (auto& one : jobs_.wake_all()) {
      if (one.is_in_grace()) one.stop(message.signal);
    }
  }

  void obey(const idle_order& message, files& /*none*/) {
    if (job* one = jobs_.with_id(message.id)) one->set_idle(message.idle);
  }

  void obey(const pause_order& message, files& /*none*/) {
    paused_ = message.paused;
    adopt_orphans(jobs_, children_);
    std::ranges::for_each(jobs_.wake_all(), paused_ ? &job::pause : &job::resume);
  }

  static void expect_files(const files& enclosed, std::size_t count) {
    errno = EMFILE;
    if (enclosed.size() < count) throw_errno("take over a worker's descriptors");
  }

  void tell(const notice& message) { control_.send(to_packet(message)); }

  std::unique_ptr<job_cgroup> cgroup_for(const launch_order& launch) {
    if (launch.mechanism != home_.version) return nullptr;
    const auto spare = std::ranges::find(spares_, launch.options.memory, &job_cgroup::cap);
    if (spare != spares_.end()) {
      auto cgroup = std::move(*spare);
      spares_.erase(spare);
      return cgroup;
    }
    spares_.clear();
    auto cgroup = std::make_unique<job_cgroup>(home_, launch.options.memory);
    if (cgroup->oom_alarm() >= 0) watch(cgroup->oom_alarm(), EPOLLIN | EPOLLET);
    return cgroup;
  }

  void attend_to_timers() {
    const auto now = clock::now();
    if (now >= spares_expire_) spares_.clear();
    jobs_.wake_due(now);
    const auto all = jobs_.load();
    for (auto& one : jobs_.awake()) one.attend(now, all);
  }

  void report_ended_jobs() {
    jobs_.awake().remove_if([&](job& one) {
      if (!one.is_over() || !one.tidy_up()) return false;
      if (one.load_report_pipe() >= 0) on_loaded(one);
      tell(one.conclude());
      if (auto reusable = one.recycle_cgroup()) {
        spares_.push_back(std::move(reusable));
        spares_expire_ = clock::now() + spare_lifetime;
      }
      return true;
    });
  }

  const cgroup_home& home_;
  inheritance inherited_;
  unique_fd poller_{checked(::epoll_create1(EPOLL_CLOEXEC), "create an epoll instance")};
  unique_fd exits_ = open_child_events();
  packet_socket control_{control_descriptor};
  bool had_backlog_ = false;
  bool paused_ = false;
  std::string environment_error_;
  time_point baseline_expires_{};
  own_children children_;
  job_table jobs_;
  std::vector<std::unique_ptr<job_cgroup>> spares_;
  time_point spares_expire_{};
};

}  // namespace

void run_spawner(const cgroup_home& home, inheritance inherited, int host, int warden) {
  spawner{home, std::move(inherited)}.run(host, warden);
}

}  // namespace bulkhead::internal
