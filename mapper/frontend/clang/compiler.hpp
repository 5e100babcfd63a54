#pragma once

#include <clang/Basic/Version.h>
#include <clang/Frontend/CompilerInstance.h>
#include <llvm/Support/VirtualFileSystem.h>

#include <string>
#include <vector>

namespace loopcast {

/// Gives a new compiler its options, its files and the receiver of its messages.
inline void set_up(clang::CompilerInstance& compiler, const std::vector<std::string>& options,
                   const llvm::IntrusiveRefCntPtr<llvm::vfs::FileSystem>& files, clang::DiagnosticConsumer& messages) {
  const auto create_diagnostics = [&] {
#if CLANG_VERSION_MAJOR == 20 || CLANG_VERSION_MAJOR == 21
    compiler.createDiagnostics(*files, &messages, false);
#else
    compiler.createDiagnostics(&messages, false);
#endif
  };
#if CLANG_VERSION_MAJOR >= 22
  compiler.setVirtualFileSystem(files);
#endif
  create_diagnostics();
  std::vector<const char*> arguments;
  for (const std::string& option : options) arguments.push_back(option.c_str());
  clang::CompilerInvocation::CreateFromArgs(compiler.getInvocation(), arguments, compiler.getDiagnostics());
  create_diagnostics();  // again, now with the options
#if CLANG_VERSION_MAJOR >= 22
  compiler.createFileManager();
#else
  compiler.createFileManager(files);
#endif
}

}  // namespace loopcast
