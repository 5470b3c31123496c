#include "tests/support/misbehaviour.hpp"

#include <sys/mman.h>
#include <sys/wait.h>

#include <csignal>
#include <cstring>
#include <ctime>
#include <fstream>
#include <map>
#include <random>
#include <sstream>
#include <thread>

#include "libcore/wire/channel.hpp"
#include "libcore/wire/frame.hpp"
#include "libcore/wire/messages.hpp"

namespace test {
namespace {

using namespace bulkhead;
using namespace std::chrono_literals;
using text = const std::string&;
using action = std::function<result<std::string>(text argument, context* ctx)>;

/// No action outlives a test run that was itself killed.
[[noreturn]] void hang() {
  std::this_thread::sleep_for(5min);
  std::_Exit(99);
}

void append_line(text path, text line) { std::ofstream{path, std::ios::app} << line + '\n'; }

/// ThreadSanitizer would double what it takes.
[[gnu::no_sanitize("thread")]] void touch_pages(volatile char* memory, std::size_t bytes) {
  for (std::size_t at = 0; at < bytes; at += 4096) memory[at] = 1;
}

std::size_t mebibytes(text number) { return std::stoul(number) << 20U; }

std::vector<std::unique_ptr<char[]>> kept;

void allocate(text size) {
  touch_pages(kept.emplace_back(new char[mebibytes(size)]).get(), mebibytes(size));
}

void* map_memory(std::size_t bytes, int protection, int flags) {
  void* memory = ::mmap(nullptr, bytes, protection, flags | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) std::abort();
  return memory;
}

void meet(text folder) {
  append_line(folder + "/arrivals", std::to_string(::getpid()));
  const internal::unique_fd releases{::open((folder + "/releases").c_str(), O_RDONLY)};
  char go = 0;
  internal::uninterrupted([&] { return ::read(releases.get(), &go, 1); });
}

int descend(int depth) {
  const volatile int kept = depth;
  return kept < 0 ? 0 : descend(depth + 1) + kept;
}

/// Returns once it is this worker's zombie.
void leave_ended_orphan() {
  const auto pipe = internal::output_pipe();
  const pid_t child = ::fork();
  pid_t orphan = 0;
  if (child == 0) {
    orphan = ::fork();
    if (orphan != 0) std::ignore = ::write(pipe.theirs.get(), &orphan, sizeof orphan);
    ::_exit(0);
  }
  ::waitpid(child, nullptr, 0);
  std::ignore = ::read(pipe.ours.get(), &orphan, sizeof orphan);
  siginfo_t ignored;
  ::waitid(P_PID, static_cast<id_t>(orphan), &ignored, WEXITED | WNOWAIT);
}

void spin_in_a_child(std::chrono::microseconds cpu_time) {
  if (::fork() == 0) {
    while (std::clock() < cpu_time.count()) {
    }
    ::_exit(0);
  }
  ::wait(nullptr);
}

char* own_channel() {
  std::ifstream maps{"/proc/self/maps"};
  for (std::string line; std::getline(maps, line);) {
    if (line.find("memfd:bulkhead") == std::string::npos) continue;
    return std::bit_cast<char*>(std::stoul(line, nullptr, 16));
  }
  std::abort();
}

/// Writes a frame, or the start of one, behind the library's back.
void write_frame(internal::frame_kind kind, std::uint64_t claimed_size, text body) {
  auto& header = *reinterpret_cast<internal::channel_header*>(own_channel());
  char* const ring = own_channel() + 4096 + internal::ring_capacity;
  const internal::envelope forged{kind, claimed_size, header.turns.read().finished};
  auto position = header.to_host.written.load();
  const auto announce = [&] {
    header.to_host.written = position;
    if (header.host.wake() && ::write(3, "", 1) < 0) std::abort();
  };
  for (const char c : std::string{internal::plain_body(forged)} + body) {
    while (position - header.to_host.read == internal::ring_capacity) announce();
    ring[position++ % internal::ring_capacity] = c;
  }
  announce();
}

/// Stays to see what the host does.
[[noreturn]] void forge(internal::frame_kind kind, std::uint64_t claimed_size, text body) {
  write_frame(kind, claimed_size, body);
  hang();
}

std::string deeply_nested_error() {
  auto body = detail::encode(task_error(""), {});
  body.resize(1 + 8 + 3);  // Up to the detail.
  for (int level = 0; level < 200'000; ++level) body += std::string{"\2\1\0\0\0\0\0\0\0", 9};
  return body;
}

result<std::string> nest(text argument, context* ctx) {
  std::istringstream words{argument};
  std::size_t count = 0;
  std::string script;
  std::getline(words >> count >> std::ws, script);
  std::ranges::replace(script, ',', ';');
  const auto all = ctx->map(act, std::vector(count, script), {.concurrency = count});
  if (!all) return "nested " + std::string{to_string(all.error().kind)};
  return all->back();
}

action doing(std::function<void(text)> effect) {
  return [effect = std::move(effect)](text argument, context*) {
    effect(argument);
    return std::string{};
  };
}

const std::map<std::string, action>& actions() {
  using internal::frame_kind;
  static const std::map<std::string, action> all{
      // Answers.
      {"say", [](text words, context*) { return words; }},
      {"pid", [](text, context*) { return std::to_string(::getpid()); }},
      {"fill", [](text size, context*) { return std::string(mebibytes(size), 'x'); }},
      {"getenv",
       [](text name, context*) {
         const char* value = std::getenv(name.c_str());
         return std::string{value != nullptr ? value : "unset"};
       }},
      {"cwd", [](text, context*) { return std::filesystem::current_path().string(); }},
      {"trace", [](text, context* ctx) { return ctx->trace().dump(); }},
      {"deadline",
       [](text, context* ctx) {
         return std::to_string(ctx->deadline().time_since_epoch().count());
       }},
      {"system",
       [](text line, context*) { return std::to_string(WEXITSTATUS(std::system(line.c_str()))); }},
      {"error", [](text words, context*) { return task_error(words, {{"code", 7}}); }},
      {"nest", nest},
      // Side effects.
      {"mark", doing([](text path) { append_line(path, "ran"); })},
      {"print", doing([](text words) { std::cout << words; })},
      {"complain", doing([](text words) { std::cerr << words; })},
      {"meet", doing(meet)},
      {"progress",
       [](text steps, context* ctx) {
         const auto total = std::stoul(steps);
         for (std::uint64_t step = 1; step <= total; ++step) ctx->progress("work", step, total);
         return std::string{};
       }},
      {"warn",
       [](text words, context* ctx) {
         ctx->diagnostic({severity::warning, words, "input.txt", 3, 14});
         return std::string{};
       }},
      {"poll",
       [](text, context* ctx) {
         while (!ctx->stop_requested()) std::this_thread::sleep_for(1ms);
         return std::string{"stopped"};
       }},
      {"on_term", doing([](text path) {
         static const int log = ::open(path.c_str(), O_WRONLY | O_CREAT, 0600);
         std::signal(SIGTERM, [](int) { std::ignore = ::write(log, "term", 4); });
       })},
      // Deaths.
      {"hang", doing([](text) { hang(); })},
      {"spin", doing([](text) {
         for (const auto end = after(5min); std::chrono::steady_clock::now() < end;) {
         }
       })},
      {"crash", doing([](text) { std::raise(SIGSEGV); })},
      {"abort", doing([](text) { std::abort(); })},
      {"sigkill", doing([](text) { std::raise(SIGKILL); })},
      {"exit", doing([](text code) { std::_Exit(std::stoi(code)); })},
      {"throw", doing([](text words) { throw std::runtime_error{words}; })},
      {"throw_int", doing([](text) { throw 42; })},  // NOLINT
      {"throw_bad_alloc", doing([](text) { throw std::bad_alloc{}; })},
      {"overflow", doing([](text) { descend(0); })},
      // Memory, in MiB.
      {"hog", doing(allocate)},
      {"burst", doing([](text size) {
         void* memory = map_memory(mebibytes(size), PROT_READ | PROT_WRITE, MAP_PRIVATE);
         // In huge pages, a burst that falls between two samples leaves no proof.
         ::madvise(memory, mebibytes(size), MADV_NOHUGEPAGE);
         touch_pages(static_cast<char*>(memory), mebibytes(size));
         ::munmap(memory, mebibytes(size));
       })},
      {"malloc", doing([](text size) {
         static char* volatile memory;
         memory = static_cast<char*>(std::malloc(mebibytes(size)));
         if (memory != nullptr) touch_pages(memory, mebibytes(size));
       })},
      {"share", doing([](text size) {
         void* memory = map_memory(mebibytes(size), PROT_READ | PROT_WRITE, MAP_SHARED);
         touch_pages(static_cast<char*>(memory), mebibytes(size));
       })},
      {"reserve", doing([](text size) {
         map_memory(mebibytes(size), PROT_NONE, MAP_PRIVATE | MAP_NORESERVE);
       })},
      {"map_file", doing([](text path) {
         const internal::unique_fd file{::open(path.c_str(), O_RDONLY)};
         const auto size = std::filesystem::file_size(path);
         const auto* memory = static_cast<volatile char*>(
             ::mmap(nullptr, size, PROT_READ, MAP_SHARED, file.get(), 0));
         for (std::size_t at = 0; at < size; at += 4096) std::ignore = +memory[at];
       })},
      // Processes.
      {"threads", doing([](text count) {
         for (int left = std::stoi(count); left > 0; --left) std::thread{hang}.detach();
       })},
      {"fork", doing([](text count) {
         for (int child = std::stoi(count); child > 0; --child) {
           if (::fork() == 0) hang();
         }
       })},
      {"fork_and_return", doing([](text) {
         if (const pid_t child = ::fork(); child > 0) ::waitpid(child, nullptr, 0);
       })},
      {"daemon", doing([](text) {
         const pid_t child = ::fork();
         if (child > 0) return static_cast<void>(::waitpid(child, nullptr, 0));
         ::setsid();
         if (::fork() == 0) hang();
         std::_Exit(0);
       })},
      {"orphans", doing([](text count) {
         for (int left = std::stoi(count); left > 0; --left) leave_ended_orphan();
       })},
      {"unwaited", doing([](text count) {
         std::signal(SIGCHLD, SIG_IGN);
         for (int left = std::stoi(count); left > 0; --left) spin_in_a_child(100ms);
       })},
      {"kill_spawner", doing([](text) {
         ::kill(::getppid(), SIGKILL);
         hang();
       })},
      // The channel.
      {"close_all", doing([](text) { internal::close_descriptors(0); })},
      {"junk", doing([](text) {
         for (int fd = 3; fd < 64; ++fd) std::ignore = ::write(fd, "junk junk junk", 14);
       })},
      {"scribble", doing([](text seed) {
         std::mt19937 random{static_cast<std::uint32_t>(std::stoul(seed))};
         std::generate_n(own_channel(), 8192, [&] { return static_cast<char>(random()); });
         std::ignore = ::write(3, "", 1);
         std::_Exit(3);
       })},
      {"forge_huge", doing([](text) { forge(frame_kind::reply, 1ULL << 50U, ""); })},
      {"forge_kind", doing([](text) { forge(static_cast<frame_kind>(200), 0, ""); })},
      {"forge_row", doing([](text) { forge(frame_kind::row, 3, "bad"); })},
      {"forge_deep", doing([](text) {
         const auto body = deeply_nested_error();
         forge(frame_kind::error, body.size(), body);
       })},
      {"half_reply", doing([](text) {
         write_frame(frame_kind::reply, 64_MiB, std::string(1_MiB, 'x'));
         std::raise(SIGKILL);
       })},
  };
  return all;
}

result<std::string> perform_in(text script, context* ctx) {
  result<std::string> last;
  std::istringstream steps{script};
  for (std::string step; last && std::getline(steps >> std::ws, step, ';');) {
    const auto space = std::min(step.find(' '), step.size());
    last = actions().at(step.substr(0, space))(step.substr(std::min(space + 1, step.size())), ctx);
  }
  return last;
}

}  // namespace

result<std::string> perform(text script, context& ctx) { return perform_in(script, &ctx); }

const task<std::string(std::string)> act{"act", perform};
const task<int(int)> square{"square", [](int x) { return x * x; }};
const task<std::string(std::string)> echo{"echo", [](std::string bytes) { return bytes; }};
const task<std::size_t(std::string)> mark_and_measure{
    "mark_and_measure", [](text argument) {
      append_line(argument.substr(0, argument.find('\0')), "ran");
      return argument.size();
    }};

puppet::puppet(text script) { std::ignore = perform_in(script, nullptr); }

puppet::~puppet() { std::ignore = perform_in(last_script_, nullptr); }

result<std::string> puppet::act(text script, context& ctx) { return perform(script, ctx); }

result<int> puppet::add(int amount) {
  if (amount < 0) return task_error("negative");
  return total_ += amount;
}

result<std::string> puppet::count(const std::pair<int, std::string>& rows_then_script,
                                  emitter<int>& rows, context& ctx) {
  const auto& [count, script] = rows_then_script;
  for (int row = 0; (count < 0 || row < count) && rows.emit(row); ++row) {
  }
  return perform(script, ctx);
}

const behaviour<puppet(std::string)> puppets{"puppet", "1"};
const method<puppet, std::string, std::string, void> acting{puppets, "act", &puppet::act};
const method<puppet, int, int, void> adding{puppets, "add", &puppet::add};
const method<puppet, int, void, void> totalling{puppets, "total", &puppet::total};
const method<puppet, void, std::string, void> at_shutdown{puppets, "at_shutdown",
                                                          &puppet::on_shutdown};
const method<puppet, std::string, std::pair<int, std::string>, int> counting{puppets, "count",
                                                                             &puppet::count};

}  // namespace test
