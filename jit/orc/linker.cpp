#include "jit/orc/linker.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <llvm/ExecutionEngine/Orc/Debugging/DebuggerSupport.h>
#include <llvm/ExecutionEngine/Orc/ExecutionUtils.h>
#include <llvm/ExecutionEngine/Orc/LLJIT.h>
#include <llvm/Object/ELFObjectFile.h>
#include <unistd.h>

#include <atomic>

#include "jit/orc/bounds.hpp"
#include "jit/orc/heartbeat.hpp"
#include "jit/orc/target.hpp"
#include "support/environment.hpp"
#include "support/lasting.hpp"

namespace loopcast {
namespace {

/// The linker works on the thread that looks a symbol up.
std::string& cause_of_failure() {
  return own_of_thread<std::string, llvm::orc::LLJIT>();
}

bool shows_symbols() {
  return is_switched_on("LOOPCAST_SYMBOLS");
}

llvm::orc::LLJIT* make_linker() {
  auto linker = require(llvm::orc::LLJITBuilder()
                            .setJITTargetMachineBuilder(describe_host())
                            .setPlatformSetUp(llvm::orc::setUpInactivePlatform)
                            .create());
  // The default reporter prints. A failure comes back from the look-up as well, but without its cause.
  linker->getExecutionSession().setErrorReporter(
      [](llvm::Error error) { cause_of_failure() = llvm::toString(std::move(error)); });
  require(linker->getMainJITDylib().define(llvm::orc::absoluteSymbols(
      {{linker->mangleAndIntern(check_bounds_symbol),
        {llvm::orc::ExecutorAddr::fromPtr(&check_bounds), llvm::JITSymbolFlags::Exported}},
       {linker->mangleAndIntern(Heartbeat::symbol),
        {llvm::orc::ExecutorAddr::fromPtr(&Heartbeat::beat), llvm::JITSymbolFlags::Exported}}})));
  if (shows_symbols()) llvm::consumeError(llvm::orc::enableDebuggerSupport(*linker));
  // An application that loads this library privately, as Python does, need not show libm among its own symbols.
  for (const char* name : {"libm.so.6", "libmvec.so.1", "libgcc_s.so.1"}) {
    // LLVM closes its libraries at exit, when an atexit handler may yet call a kernel.
    dlopen(name, RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
    auto found = llvm::orc::DynamicLibrarySearchGenerator::Load(name, linker->getDataLayout().getGlobalPrefix());
    if (found) {
      linker->getMainJITDylib().addGenerator(std::move(*found));
    } else {
      llvm::consumeError(found.takeError());
    }
  }
  return linker.release();
}

/// Adds the functions to the file in which perf looks for the names of generated code. They share one section.
void tell_perf(const ObjectCode& object, void* entry) {
  const auto file = require(llvm::object::ObjectFile::createObjectFile({object.bytes, object.entry}));
  if (!file->isELF()) return;
  auto section = reinterpret_cast<std::uintptr_t>(entry);
  for (const llvm::object::SymbolRef symbol : file->symbols()) {
    if (require(symbol.getName()) == object.entry) section -= require(symbol.getValue());
  }
  std::string lines;
  for (const llvm::object::ELFSymbolRef symbol : file->symbols()) {
    if (symbol.getELFType() != llvm::ELF::STT_FUNC || symbol.getSize() == 0) continue;
    lines += fmt::format("{:x} {:x} {}\n", section + require(symbol.getValue()), symbol.getSize(),
                         require(symbol.getName()).str());
  }
  const std::string path = fmt::format("/tmp/perf-{}.map", getpid());
  const int map = open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, 0600);
  if (map < 0) return;
  dprintf(map, "%s", lines.c_str());
  close(map);
}

}  // namespace

Code link(const ObjectCode& object) {
  // It is never destroyed, since a nest may be a static variable of the application.
  static llvm::orc::LLJIT* const linker = make_linker();
  static std::atomic<std::uint64_t> count;
  auto made = linker->createJITDylib(std::to_string(++count));
  require(made.takeError());
  const std::shared_ptr<llvm::orc::JITDylib> library(&*made, [](llvm::orc::JITDylib* unused) {
    // LLVM cannot take names back from a debugger.
    if (!shows_symbols()) llvm::consumeError(linker->getExecutionSession().removeJITDylib(*unused));
  });
  library->addToLinkOrder(linker->getMainJITDylib());
  require(linker->addObjectFile(*library, llvm::MemoryBuffer::getMemBufferCopy(object.bytes)));
  auto address = linker->lookup(*library, object.entry);
  if (!address)
    throw std::runtime_error("LLVM failed: " + llvm::toString(address.takeError()) + ": " + cause_of_failure());
  void* entry = address->toPtr<void*>();
  if (shows_symbols()) tell_perf(object, entry);
  return {entry, library};
}

}  // namespace loopcast
