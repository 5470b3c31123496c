#pragma once

#include <ucontext.h>

#include <cstdint>

namespace bulkhead::internal {

/// The registers that a signal handler was given. On other processors than these two it knows
/// none, so that a crash still has its frames, but a stack overflow is not named.
class interrupted_call {
 public:
  explicit interrupted_call(ucontext_t& context)
      : context_{context}, instruction_{instruction()}, stack_pointer_{stack_pointer()} {}
  interrupted_call(const interrupted_call&) = delete;
  interrupted_call& operator=(const interrupted_call&) = delete;
  /// A core dump must show the registers as they were.
  ~interrupted_call() { move_to(instruction_, stack_pointer_); }

  bool is_handled_on_another_stack() const { return context_.uc_stack.ss_size != 0; }

#if defined(__x86_64__)
  std::uintptr_t instruction() const { return context_.uc_mcontext.gregs[REG_RIP]; }
  std::uintptr_t stack_pointer() const { return context_.uc_mcontext.gregs[REG_RSP]; }
  /// For a call whose target could not be executed.
  void pretend_to_be_in_caller() {
    const auto return_address = *reinterpret_cast<const std::uintptr_t*>(stack_pointer_);
    move_to(return_address - 1, stack_pointer_ + sizeof return_address);
  }

 private:
  void move_to(std::uintptr_t instruction, std::uintptr_t stack_pointer) {
    context_.uc_mcontext.gregs[REG_RIP] = static_cast<greg_t>(instruction);
    context_.uc_mcontext.gregs[REG_RSP] = static_cast<greg_t>(stack_pointer);
  }
#elif defined(__aarch64__)
  std::uintptr_t instruction() const { return context_.uc_mcontext.pc; }
  std::uintptr_t stack_pointer() const { return context_.uc_mcontext.sp; }
  void pretend_to_be_in_caller() { move_to(context_.uc_mcontext.regs[30] - 4, stack_pointer_); }

 private:
  void move_to(std::uintptr_t instruction, std::uintptr_t /*unchanged*/) {
    context_.uc_mcontext.pc = instruction;
  }
#else
  std::uintptr_t instruction() const { return ~std::uintptr_t{0}; }
  std::uintptr_t stack_pointer() const { return 0; }
  void pretend_to_be_in_caller() {}

 private:
  void move_to(std::uintptr_t /*instruction*/, std::uintptr_t /*stack_pointer*/) {}
#endif

  ucontext_t& context_;
  std::uintptr_t instruction_;
  std::uintptr_t stack_pointer_;
};

}  // namespace bulkhead::internal
