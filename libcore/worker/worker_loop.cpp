#include "libcore/worker/worker_loop.hpp"

#include <cstdlib>

#include "libcore/confine/attribute_broker.hpp"
#include "libcore/confine/confine.hpp"
#include "libcore/registry/registry.hpp"
#include "libcore/worker/birth.hpp"
#include "libcore/worker/exec.hpp"
#include "libcore/worker/exit_tools.hpp"
#include "libcore/worker/output_buffers.hpp"
#include "libcore/worker/recorder.hpp"
#include "libcore/worker/thrown.hpp"
#include "libcore/worker/title.hpp"
#include "libcore/worker/worker_port.hpp"

namespace bulkhead::internal {
namespace {

class worker_life {
 public:
  worker_life(worker_end& end, worker_setting& setting)
      : end_{end}, header_{end.header()}, setting_{setting} {}

  int live() {
    if (setting_.opening_frame) {
      opened_ = detail::decode<opening>(*setting_.opening_frame, own_limits);
      opened_.options.confine.reset();  // That was done before the program was loaded.
    } else if (frame* first = end_.receive(header_.closing)) {
      opened_ = detail::decode<opening>(first->body, own_limits);
      if (setting_.reload) reload(*setting_.reload, first->body);
    } else {
      return EXIT_SUCCESS;
    }
    if (opened_.target.kind == detail::entry_kind::command) return run_command();
    const auto found = resolve(opened_.target, setting_.entry);
    if (!found) return give_up(found.error().kind, found.error().message);
    confine_self({});
    if (!setting_.own_process) return serve_and_catch(*found);
    show_in_process_list(opened_.target.name);
    if (opened_.options.capture_output) output_buffers::write_by_line();
    recorder::attach(header_, __builtin_frame_address(0));
    const int exit_code = serve_and_catch(*found);
    prepare_leak_check(header_, opened_.options, setting_.guard);
    return exit_code;
  }

  int give_up(failure_kind kind, std::string_view why, int exit_code = 0) {
    header_.words.leave(kind, why, exit_code);
    return exit_code != 0 ? exit_code : EXIT_FAILURE;
  }

 private:
  void confine_self(const std::vector<std::string>& programs) {
    if (!opened_.options.confine) return;
    grant_temporary_folder(*opened_.options.confine, setting_.scratch);
    const unique_fd broker{broker_descriptor};
    const auto calls = confine(*opened_.options.confine, programs, setting_.in_cgroup);
    if (calls.listener) attribute_broker::engage(broker.get(), calls);
  }

  /// Confined first, since Landlock would leave out the threads that static initializers start.
  [[noreturn]] void reload(handover& state, const std::string& opening_frame) {
    state.opening_frame = opening_frame;
    state.consumed = end_.consumed();
    leave_handover(state);
    if (opened_.options.confine) confine_self(program_files());
    reload_program();
  }

  /// Before the command's directory is entered, which relative paths do not start from.
  std::optional<std::string> widen_confinement(const command& job) {
    if (job.allow_read.empty() && job.allow_write.empty()) return std::nullopt;
    if (!opened_.options.confine)
      return "the command has paths to allow, but its run has no .confine";
    if (!opened_.may_widen)
      return "nested work cannot allow paths for one command; put them in .confine";
    auto& rules = *opened_.options.confine;
    for (const auto& path : job.allow_read) rules.allow_read.push_back(absolute(path));
    for (const auto& path : job.allow_write) rules.allow_write.push_back(absolute(path));
    if (rules.allow_write.size() <= writable_places::most) return std::nullopt;
    return "writing is allowed to too many paths; allow the folders that hold them";
  }

  int run_command() {
    frame* request = port_.begin_request();
    if (request == nullptr) return EXIT_FAILURE;
    auto job = detail::take_argument<command>(request->body, port_);
    if (job.argv.empty()) return give_up(failure_kind::invalid_request, "the command has no argv");
    if (has_stray_bytes(job)) {
      return give_up(failure_kind::invalid_request,
                     "the command has a NUL byte in an argument, its directory or its "
                     "environment, or '=' in the name of a variable");
    }
    if (const auto mistake = widen_confinement(job)) {
      return give_up(failure_kind::invalid_request, *mistake);
    }
    if (const auto excess = excess_of_input(job)) {
      return give_up(failure_kind::start_failed, *excess);
    }
    const auto program = prepare_exec(job, *setting_.launch);
    std::map<int, int> files;
    if (!opened_.options.confine) {
      for (const auto& [number, file] : setting_.inherited->passed)
        files.emplace(number, file.get());
    }
    if (!setting_.launch->jobserver.empty()) pass_jobserver(*setting_.launch, program, files);
    confine_self({program});
    leave_open_only(std::move(files));
    ::setrlimit(RLIMIT_NOFILE, &setting_.inherited->descriptor_limit);
    header_.born = 1;
    const auto failed = execute(program, job.argv, header_);
    return give_up(failure_kind::start_failed, failed.message, *failed.exit_code);
  }

  int serve_and_catch(const resolved_target& found) {
    try {
      serve_requests(found);
      port_.commit_state();  // The destructor may have saved.
    } catch (const throw_observer&) {
      // Never entered.
    } catch (...) {
      setting_.guard.exit_on_allocation_error();
      if (setting_.own_process) record_thrown_cause(header_);
      if (header_.born != 0) return give_up(failure_kind::runtime_error, thrown_text());
      return give_up(failure_kind::start_failed,
                     "the constructor of '" + opened_.target.name + "' " + thrown_text());
    }
    header_.farewell = 1;
    return EXIT_SUCCESS;
  }

  void serve_requests(const resolved_target& found) {
    const bool is_sampled =
        setting_.own_process && (!setting_.in_cgroup || opened_.options.max_processes);
    port_.prepare(found, is_sampled);
    std::shared_ptr<void> self;
    if (found.entry->construct != nullptr) {
      frame* argument = port_.begin_request();
      if (argument == nullptr) return;
      self = setting_.object ? setting_.object : found.entry->construct(argument->body, port_);
    }
    header_.born = 1;
    port_.set_object(self.get());
    if (self) port_.reply({});
    // Also after an exception: suspended coroutines refer to the object.
    const auto wind_up = [](worker_port* port) { port->wind_up(); };
    const std::unique_ptr<worker_port, decltype(wind_up)> before_the_object{&port_};
    while (frame* request = port_.begin_request()) {
      if (port_.batch_has_failed()) {
        port_.reply({});
      } else {
        found.methods.at(port_.method())->invoke(self.get(), request->body, port_);
      }
      if (opened_.single || !port_.await_deferred()) return;
    }
  }

  worker_end& end_;
  channel_header& header_;
  worker_setting& setting_;
  opening opened_;
  worker_port port_{end_, opened_, setting_.guard, setting_.own_process};
};

}  // namespace

int serve(worker_end& end, worker_setting setting) noexcept {
  worker_life life{end, setting};
  try {
    return life.live();
  } catch (const std::exception& error) {
    return life.give_up(failure_kind::start_failed, explain(error));
  }
}

}  // namespace bulkhead::internal
