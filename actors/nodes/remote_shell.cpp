#include "actors/nodes/remote_shell.hpp"

#include <sys/socket.h>

#include <bulkhead/units.hpp>

namespace bulkhead::internal {
namespace {

constexpr std::size_t most_chatter = 1_MiB;

/// The command has two spaces where its output has one, so that an echo of it is no answer.
std::string saying(const std::string& words) { return "echo bulkhead  shell: " + words; }
std::string said(const std::string& words) { return "bulkhead shell: " + words; }

std::string answering(const std::string& command) {
  return "{ " + command + "; } 2>&1; " + saying("done $?") + '\n';
}

}  // namespace

std::string shell_quoted(std::string_view text) {
  std::string word = "'";
  for (const char one : text) word += one == '\'' ? std::string{"'\\''"} : std::string{one};
  return word + '\'';
}

/// A login script may read some of its input, so the question is repeated. No part of it does harm.
remote_shell::remote_shell(launcher& through, duration patience)
    : launcher_{through}, patience_{patience} {
  constexpr duration interval = std::chrono::milliseconds{250};
  const auto give_up_at = later(clock::now(), patience_);
  for (auto ask_at = clock::now(); !take_line(said("ready")); listen(ask_at)) {
    if (clock::now() >= give_up_at) {
      give_up("no shell answered within " + format_duration(patience_) +
              ": the machine is out of reach, the launcher waits for an answer of its own, or a "
              "login script reads stdin");
    }
    if (clock::now() < ask_at) continue;
    write('\n' + saying("ready") + '\n');
    ask_at = clock::now() + interval;
  }
  ask(":");  // Takes the answers to the repetitions.
}

remote_shell::answer remote_shell::ask(const std::string& command) {
  write(answering("{ " + command + "; } </dev/null"));
  return await_answer();
}

remote_shell::answer remote_shell::feed(const std::string& command, int file, std::size_t size) {
  // If any of the file were left unread, the shell would take it for commands.
  write(answering(saying("go") + "; { head -c " + std::to_string(size) + " || kill -9 $$; } | { " +
                  command + "; }"));
  await_line(said("go"), "its shell");
  std::string piece(std::size_t{64} << 10U, '\0');
  for (std::size_t sent = 0; sent < size;) {
    const auto count =
        ::pread(file, piece.data(), std::min(piece.size(), size - sent), static_cast<off_t>(sent));
    if (count <= 0) throw node_error{"the program changed while it was being sent"};
    write({piece.data(), static_cast<std::size_t>(count)});
    sent += static_cast<std::size_t>(count);
  }
  return await_answer();
}

std::string remote_shell::hand_over(const std::string& command, std::string_view greeting) {
  write("{ " + command + "; exit; }\n");
  return await_line(greeting, "it");
}

remote_shell::answer remote_shell::await_answer() {
  const bool succeeded = await_line(said("done "), "its shell") == "0";
  std::erase(skipped_, '\r');
  if (skipped_.ends_with('\n')) skipped_.pop_back();
  return {succeeded, std::exchange(skipped_, {})};
}

std::string remote_shell::await_line(std::string_view marker, std::string_view sender) {
  const auto give_up_at = later(clock::now(), patience_);
  for (;; listen(give_up_at)) {
    if (auto rest = take_line(marker)) return std::move(*rest);
    if (clock::now() >= give_up_at) {
      give_up(std::string{sender} + " did not answer within " + format_duration(patience_));
    }
  }
}

std::optional<std::string> remote_shell::take_line(std::string_view marker) {
  const auto start = received_.find(marker);
  const auto end = received_.find('\n', start);
  if (end == std::string::npos) return std::nullopt;
  skipped_ = received_.substr(0, start);
  auto rest = received_.substr(start + marker.size(), end - start - marker.size());
  std::erase(rest, '\r');
  received_.erase(0, end + 1);
  return rest;
}

void remote_shell::write(std::string_view bytes) {
  auto give_up_at = later(clock::now(), patience_);
  while (!bytes.empty()) {
    const auto count = ::send(launcher_.socket(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (count > 0) {
      bytes.remove_prefix(static_cast<std::size_t>(count));
      give_up_at = later(clock::now(), patience_);
    } else if (errno != EAGAIN && errno != EINTR) {
      return;  // What it wrote before it went will say why.
    } else if (clock::now() >= give_up_at) {
      give_up("it took no input for " + format_duration(patience_));
    } else {
      listen(give_up_at, true);
    }
  }
}

void remote_shell::listen(time_point until, bool for_room) {
  const auto bytes = launcher_.read(until, for_room);
  if (!bytes) {
    const auto how = launcher_.finish(std::chrono::seconds{1});
    const auto printed = last_words(received_);
    const bool explains = !launcher_.complaint().empty() || printed.empty();
    throw node_error{explains ? how : how + " after printing: " + printed};
  }
  received_ += *bytes;
  if (received_.size() <= most_chatter) return;
  give_up("it printed more than " + format_size(most_chatter) +
          " before the program started; look at its login scripts");
}

void remote_shell::give_up(const std::string& why) const {
  auto words = launcher_.complaint();
  if (words.empty()) words = last_words(received_);
  throw node_error{words.empty() ? why : why + "; its last words: " + words};
}

}  // namespace bulkhead::internal
