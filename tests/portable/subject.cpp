// test_subject MODE [ARG...]: a host for the tests of how a program is started, and how it ends.

#include <dlfcn.h>
#include <unistd.h>

#include <thread>

#include <bulkhead/caf.hpp>

namespace {

const bulkhead::task name{"name", [](int) { return std::string{program_invocation_name}; }};

void print_workers_name(bulkhead::runtime& rt, const bulkhead::run_options& options = {}) {
  const auto done = rt.run(name, 0, options);
  std::cout << (done ? *done : to_string(done.error())) << '\n';
}

void try_each_start_method() {
  std::filesystem::current_path("/");
  for (const auto method : {bulkhead::start_method::fork, bulkhead::start_method::exec}) {
    bulkhead::runtime rt{{.start = method}};
    print_workers_name(rt);
    print_workers_name(rt, {.confine = bulkhead::confinement{}});
  }
}

void use_worker_program(const char* file) {
  std::atexit([] { std::cout << "exit handler\n"; });
  bulkhead::runtime rt{{.worker_program = file}};
  print_workers_name(rt);
}

void call_plugin(const char* file, const char* worker_program) {
  void* const plugin = ::dlopen(file, RTLD_NOW);
  if (plugin == nullptr) throw std::runtime_error{::dlerror()};
  reinterpret_cast<void (*)(const char*)>(::dlsym(plugin, "use_workers"))(worker_program);
}

/// Its helpers are started by a thread that ends, and a copy of it keeps their socket open until
/// the end of the input.
void run_beside_a_copy(const char* script) {
  bulkhead::runtime rt;
  std::thread{[&] { std::ignore = rt.probe(); }}.join();
  if (::fork() == 0) {
    char ignored = 0;
    ::_exit(static_cast<int>(::read(STDIN_FILENO, &ignored, 1)));
  }
  std::ignore = rt.run(bulkhead::exec, {.argv = {"sh", "-c", script}});
}

}  // namespace

namespace generated {

void caf_main(caf::actor_system& /*system*/) {
  bulkhead::runtime rt;
  print_workers_name(rt);
}

CAF_MAIN()

}  // namespace generated

int main(int argc, char** argv) {
  const std::string_view mode = argv[1];
  if (mode != "caf-main-alone") bulkhead::init(argc, argv);
  if (mode.starts_with("caf-main")) return generated::main(1, argv);
  if (mode == "methods") try_each_start_method();
  if (mode == "worker-program") use_worker_program(argv[2]);
  if (mode == "plugin") call_plugin(argv[2], argv[3]);
  if (mode == "beside-a-copy") run_beside_a_copy(argv[2]);
}
