// A Lua script host. Each tenant gets a capped process of its own, which starts with its first
// script, is put away when it is idle, and keeps its stored values across crashes and restarts.
//
//   script_host STATE-FILE [SECONDS-FOR-EACH-SCRIPT]
//
// Each line of input is a tenant's name and a script, such as:
//
//   alice set('n', (get('n') or 0) + 1) return get('n')
//   alice every(500, "print('tick')")
//   bob local t = {} while true do t[#t + 1] = ('x'):rep(1e6) .. #t end
//   carol while true do end
//
// A tenant's timers and Lua variables last only as long as its process does.
//
// On SIGTERM, SIGINT or the end of the input, it finishes the scripts that it has read, and exits.

#include <poll.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <csignal>
#include <lua.hpp>
#include <map>

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead::literals;
using namespace std::chrono_literals;

class tenant {
 public:
  tenant(const std::string& /*name*/, bulkhead::context& ctx) : self_{ctx.self<tenant>()} {
    ctx.restore(stored_).value();
    auto* const lua = lua_.get();
    luaL_requiref(lua, LUA_GNAME, luaopen_base, 1);
    luaL_requiref(lua, LUA_STRLIBNAME, luaopen_string, 1);
    luaL_requiref(lua, LUA_TABLIBNAME, luaopen_table, 1);
    luaL_requiref(lua, LUA_MATHLIBNAME, luaopen_math, 1);
    std::ignore = luaL_dostring(lua, "dofile, loadfile = nil");
    define<&tenant::get>("get");
    define<&tenant::set>("set");
    define<&tenant::after>("after");
    define<&tenant::every>("every");
  }

  bulkhead::result<std::string> run(const std::string& script, bulkhead::context& ctx) {
    auto* const lua = lua_.get();
    lua_settop(lua, 0);
    const bool has_failed = luaL_loadbufferx(lua, script.data(), script.size(), "=script", "t") ||
                            lua_pcall(lua, 0, 1, 0);
    std::string text = luaL_tolstring(lua, -1, nullptr);
    if (std::exchange(has_changed_, false)) ctx.save(stored_).value();
    if (has_failed) return bulkhead::task_error(text);
    return text;
  }

 private:
  // Lua leaves these with longjmp if an argument is wrong, so each checks its arguments first.
  int get(lua_State* lua) {
    const char* name = luaL_checkstring(lua, 1);
    const auto found = stored_.find(name);
    if (found == stored_.end()) {
      lua_pushnil(lua);
    } else {
      lua_pushlstring(lua, found->second.data(), found->second.size());
    }
    return 1;
  }
  int set(lua_State* lua) {
    const char* name = luaL_checkstring(lua, 1);
    std::size_t size = 0;
    const char* value = luaL_checklstring(lua, 2, &size);
    stored_[name].assign(value, size);
    has_changed_ = true;
    return 0;
  }
  int after(lua_State* lua) {
    const auto delay = check_delay(lua);
    self_.send_after(delay, &tenant::run, luaL_checkstring(lua, 2));
    return 0;
  }
  int every(lua_State* lua) {
    const auto period = check_delay(lua);
    self_.send_every(period, &tenant::run, luaL_checkstring(lua, 2));
    return 0;
  }

  static std::chrono::milliseconds check_delay(lua_State* lua) {
    const std::chrono::milliseconds delay{luaL_checkinteger(lua, 1)};
    luaL_argcheck(lua, delay > 0ms && delay <= 24h, 1, "use between 1 ms and a day");
    return delay;
  }

  template <int (tenant::*Function)(lua_State*)>
  void define(const char* name) {
    const lua_CFunction forward = [](lua_State* lua) {
      return (static_cast<tenant*>(lua_touserdata(lua, lua_upvalueindex(1)))->*Function)(lua);
    };
    lua_pushlightuserdata(lua_.get(), this);
    lua_pushcclosure(lua_.get(), forward, 1);
    lua_setglobal(lua_.get(), name);
  }

  bulkhead::actor_ref<tenant> self_;
  std::unique_ptr<lua_State, void (*)(lua_State*)> lua_{luaL_newstate(), lua_close};
  std::map<std::string, std::string> stored_;
  bool has_changed_ = false;
};

const bulkhead::behaviour<tenant(std::string)> tenancy{"tenant"};
const bulkhead::method run{tenancy, "run", &tenant::run};

/// Call it before any thread starts. From then on, the two signals make the descriptor readable.
int descriptor_for_stop_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  sigprocmask(SIG_BLOCK, &signals, nullptr);
  return signalfd(-1, &signals, SFD_CLOEXEC);
}

/// Calls `serve` with each line of input, until the input ends or a signal comes.
void read_lines(int stop_signals, const std::function<void(const std::string&)>& serve) {
  std::array<pollfd, 2> sources{{{stop_signals, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}}};
  std::array<char, 4096> bytes{};
  std::string line;
  while (poll(sources.data(), sources.size(), -1) > 0 && sources[0].revents == 0) {
    const auto count = read(STDIN_FILENO, bytes.data(), bytes.size());
    if (count <= 0) return serve(line);
    for (const char byte : std::string_view{bytes.data(), static_cast<std::size_t>(count)}) {
      byte == '\n' ? serve(std::exchange(line, {})) : line.push_back(byte);
    }
  }
}

/// A timer has no caller, so only this log tells of its failure.
void log_failure(const bulkhead::worker_event& event) {
  if (event.verdict) std::cerr << event.key.value_or("") + ": " + to_string(*event.verdict) + '\n';
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  const std::chrono::seconds time_limit{argc == 3 ? std::atoi(argv[2]) : 2};
  if (argc < 2 || argc > 3 || time_limit <= 0s) {
    std::cerr << "usage: script_host STATE-FILE [SECONDS-FOR-EACH-SCRIPT]\n";
    return 2;
  }
  const int stop_signals = descriptor_for_stop_signals();
  bulkhead::runtime rt{{.on_event = log_failure, .state_file = argv[1]}};
  const auto tenants =
      rt.keyed(tenancy, {.idle_after = 1min}, {.memory = 32_MiB, .method_timeout = time_limit});
  if (!tenants) {
    std::cerr << tenants.error() << '\n';
    return 1;
  }

  read_lines(stop_signals, [&](const std::string& line) {
    if (line.empty()) return;
    const auto name = line.substr(0, line.find(' '));
    (*tenants)[name].ask(run, line.substr(name.size())).then([name](const auto& answer) {
      std::cout << name + ": " + (answer ? *answer : to_string(answer.error())) + '\n'
                << std::flush;
    });
  });
  tenants->stop();
  tenants->ended().wait();
}
