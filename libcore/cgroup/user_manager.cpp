#include "libcore/cgroup/user_manager.hpp"

#include <sys/socket.h>

#include <stdexcept>

#include "libcore/cgroup/user_bus.hpp"
#include "libcore/os/file.hpp"
#include "libcore/os/mounts.hpp"

namespace bulkhead::internal {
namespace {

constexpr auto systemd_name = "org.freedesktop.systemd1";
constexpr auto manager_path = "/org/freedesktop/systemd1";
constexpr auto manager_interface = "org.freedesktop.systemd1.Manager";
constexpr auto no_limit = ~std::uint64_t{0};

/// A scope would be made all the same, and be of no use.
void require_memory_controller() {
  const auto user = std::to_string(::geteuid());
  const auto unit = "user@" + user + ".service";
  const auto cgroup = find_cgroup("", "0::/user.slice/user-" + user + ".slice/" + unit,
                                  read_file("/proc/self/mountinfo").value_or(""));
  const auto controllers = cgroup ? read_file(*cgroup + "/cgroup.controllers") : std::nullopt;
  if (!controllers) throw std::runtime_error{unit + " is not running"};
  if (!lists(*controllers, "memory")) {
    throw std::runtime_error{unit + " does not have the memory controller of cgroup v2"};
  }
}

/// To a manager outside our pid namespace, our number means some other process.
void require_same_pid_namespace(const user_bus& bus) {
  ucred peer{};
  socklen_t size = sizeof peer;
  ::getsockopt(bus.sd_bus_get_fd(bus.connection), SOL_SOCKET, SO_PEERCRED, &peer, &size);
  if (peer.pid == 0) throw std::runtime_error{"the user bus is in another pid namespace"};
}

struct awaited_job {
  const user_bus& bus;
  const std::string& unit;
  std::string result{};

  static int on_removed(sd_bus_message* message, void* context, sd_bus_error* /*unused*/) {
    auto& self = *static_cast<awaited_job*>(context);
    const char* unit = nullptr;
    const char* result = nullptr;
    if (self.bus.sd_bus_message_read(message, "uoss", nullptr, nullptr, &unit, &result) > 0 &&
        unit == self.unit) {
      self.result = result;
    }
    return 0;
  }
};

/// Returns the result of the job that starts it.
std::string start_scope(const user_bus& bus, const std::string& unit, pid_t member) {
  require_same_pid_namespace(bus);
  awaited_job job{bus, unit};
  // First, or the job could end unheard.
  check_answer(bus.sd_bus_match_signal(bus.connection, nullptr, systemd_name, manager_path,
                                       manager_interface, "JobRemoved", awaited_job::on_removed,
                                       &job));
  sd_bus_error error{};
  // A hung manager must not find the request when it wakes: `member` may be another process by
  // then.
  check_answer(bus.sd_bus_call_method(bus.connection, systemd_name, manager_path,
                                      "org.freedesktop.DBus.Peer", "Ping", &error, nullptr, ""),
               error);
  // Only memory is delegated: the cpu controller would change how the user's other units share
  // time. The default TasksMax is lower than what a login has.
  // clang-format off
  const int status = bus.sd_bus_call_method(
      bus.connection, systemd_name, manager_path, manager_interface, "StartTransientUnit", &error,
      nullptr, "ssa(sv)a(sa(sv))", unit.c_str(), "fail", 5U,
      "Description", "s", "Bulkhead's workers",
      "PIDs", "au", 1U, static_cast<std::uint32_t>(member),
      "DelegateControllers", "as", 1U, "memory",
      "TasksMax", "t", no_limit,
      "CollectMode", "s", "inactive-or-failed",
      0U);
  // clang-format on
  check_answer(status, error);
  while (job.result.empty()) {
    const int handled = bus.sd_bus_process(bus.connection, nullptr);
    check_bus(handled == 0 ? bus.sd_bus_wait(bus.connection, no_limit) : handled);
  }
  return job.result;
}

}  // namespace

bool user_manager_delegates(std::string_view unit) {
  const char* interface = unit.ends_with(".scope") ? "org.freedesktop.systemd1.Scope"
                                                   : "org.freedesktop.systemd1.Service";
  const auto ask = [&](const user_bus& bus) {
    sd_bus_error error{};
    int delegated = 0;
    check_bus(bus.sd_bus_get_property_trivial(bus.connection, systemd_name,
                                              "/org/freedesktop/systemd1/unit/self", interface,
                                              "Delegate", &error, 'b', &delegated),
              error);
    return delegated != 0 ? "yes" : "no";
  };
  try {
    return on_user_bus(bus_route::session, ask) == "yes";
  } catch (const std::runtime_error&) {
    // systemd-run delegates without a bus, and a desktop's bus may not know systemd.
    return on_user_bus(bus_route::direct, ask) == "yes";
  }
}

void enter_user_scope() {
  require_memory_controller();
  const pid_t self = ::getpid();
  const auto unit = "bulkhead-" + std::to_string(self) + '-' + random_token() + ".scope";
  const auto result = on_user_bus(
      bus_route::session, [&](const user_bus& bus) { return start_scope(bus, unit, self); });
  if (result != "done" || !own_cgroup("").value_or("").ends_with(unit)) {
    throw std::runtime_error{"the user manager did not move us into " + unit + " (" + result + ')'};
  }
}

}  // namespace bulkhead::internal
