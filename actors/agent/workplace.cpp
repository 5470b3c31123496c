#include "actors/agent/workplace.hpp"

#include <poll.h>
#include <sys/ioctl.h>

namespace bulkhead::internal {
namespace {

bool can_enter(const std::filesystem::path& directory) {
  return !directory.empty() && ::access((directory / ".").c_str(), X_OK) == 0;
}

}  // namespace

workplace::workplace(const agent_context& agent, const std::string& hosts_directory,
                     const waker& wake)
    : directory_{can_enter(hosts_directory) ? std::filesystem::path{hosts_directory}
                                            : agent.workdir} {
  if (!can_enter(directory_)) {
    const auto instead = agent.workdir.empty() ? "; name one that it has as its workdir (--workdir)"
                                               : ", nor " + agent.workdir.string() + "; create one";
    lacks_directory_ = {failure_kind::start_failed,
                        "the node does not have the working directory " + hosts_directory +
                            instead + ", or send the job's files"};
    directory_ = "/";
  }
  auto made = process_environment::capture();
  made->directory = unique_fd{
      checked(::open(directory_.c_str(), O_PATH | O_CLOEXEC), "open " + directory_.string())};
  const auto status = status_of(made->directory.get());
  made->id.directory_device = status.st_dev;
  made->id.directory_inode = status.st_ino;
  made->id.variables += "PWD=" + directory_.string() + '\0';
  for (std::size_t which = 0; which < pipes_.size(); ++which) {
    auto ends = output_pipe();
    ::fcntl(ends.ours.get(), F_SETFL, O_NONBLOCK);
    made->streams.at(which + 1) = std::move(ends.theirs);
    pipes_[which] = agent.core->events().observe(std::move(ends.ours),
                                                 [has_output = has_output_, wake](reactor::watch&) {
                                                   *has_output = true;
                                                   wake();
                                                 });
    pipes_[which]->await_readable();
  }
  environment_ = std::move(made);
}

void workplace::forward_output(node_stream& to, bool for_certain) {
  if (!for_certain && (!*has_output_ || to.is_full())) return;
  const bool was_called = has_output_->exchange(false);
  std::array ready{pollfd{pipes_[0]->descriptor(), POLLIN, 0},
                   pollfd{pipes_[1]->descriptor(), POLLIN, 0}};
  ::poll(ready.data(), ready.size(), 0);
  for (std::size_t which = 0; which < pipes_.size(); ++which) {
    if (int size = 0; ready[which].revents != 0 && ::ioctl(ready[which].fd, FIONREAD, &size) == 0) {
      passed_output written{which == 1, std::string(static_cast<std::size_t>(size), '\0')};
      const auto count = ::read(ready[which].fd, written.bytes.data(), written.bytes.size());
      written.bytes.resize(static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
      to.send_encoded(frame_kind::event, no_call, side_event{std::move(written)});
    }
    if (was_called) pipes_[which]->await_readable();
  }
}

}  // namespace bulkhead::internal
