#include "mapper/frontend/clang/bitcode.hpp"

#include <clang/CodeGen/CodeGenAction.h>
#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/TextDiagnosticBuffer.h>
#include <llvm/Bitcode/BitcodeWriter.h>
#include <llvm/IR/Module.h>
#include <llvm/Support/VirtualFileSystem.h>

#include <stdexcept>

#include "mapper/frontend/clang/compiler.hpp"
#include "support/lasting.hpp"
#include "support/room.hpp"

namespace loopcast {
namespace {

[[noreturn]] void fail(const std::string& cause) {
  throw std::runtime_error("Clang cannot compile the C: " + cause);
}

std::string compile(const Invocation& invocation, const std::vector<std::string>& options) {
  std::vector<std::string> arguments = {"-O2", "-disable-llvm-passes"};
  llvm::append_range(arguments, options);
  llvm::append_range(arguments, invocation.arguments);
  const auto files = llvm::makeIntrusiveRefCnt<llvm::vfs::InMemoryFileSystem>();
  if (const std::error_code error = files->setCurrentWorkingDirectory("/")) fail(error.message());
  for (const auto& [path, text] : invocation.files)
    files->addFile(path, 0, llvm::MemoryBuffer::getMemBuffer(text, path));

  llvm::LLVMContext context;
  clang::TextDiagnosticBuffer messages;
  clang::CompilerInstance compiler;
  set_up(compiler, arguments, files, messages);
  clang::EmitLLVMOnlyAction action(&context);
  compiler.ExecuteAction(action);
  if (messages.err_begin() != messages.err_end()) fail(messages.err_begin()->second);
  const std::unique_ptr<llvm::Module> module = action.takeModule();
  if (!module) fail("it gave no code");
  std::string bytes;
  llvm::raw_string_ostream out(bytes);
  llvm::WriteBitcodeToFile(*module, out);
  return bytes;
}

}  // namespace

std::string bitcode_of(const Invocation& invocation, const std::vector<std::string>& options) {
  constexpr std::size_t least_stack = 8 << 20;
  const UseOfStatics<Invocation> statics("compile new code");
  std::string bytes;
  run_on_stack(least_stack, 8 * least_stack, [&](std::size_t) { bytes = compile(invocation, options); });
  return bytes;
}

}  // namespace loopcast
