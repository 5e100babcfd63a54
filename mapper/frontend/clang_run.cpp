// Runs Clang's parser in this process, on files in memory, with its messages kept from the terminal.

#include <clang/AST/ASTConsumer.h>
#include <clang/AST/ASTContext.h>
#include <clang/Frontend/CompilerInstance.h>
#include <clang/Frontend/FrontendAction.h>
#include <clang/Lex/Preprocessor.h>
#include <clang/Lex/PreprocessorOptions.h>
#include <llvm/Support/VirtualFileSystem.h>
#include <llvm/Support/thread.h>

#include <exception>
#include <functional>
#include <future>

#include "mapper/frontend/clang_tree.hpp"
#include "mapper/frontend/invocation.hpp"
#include "mapper/frontend/limits.hpp"
#include "mapper/support/refusal.hpp"

namespace loopcast {

using namespace frontend;

namespace {

class FirstError : public clang::DiagnosticConsumer {
 public:
  explicit FirstError(std::string file) : file_(std::move(file)) {}

  void HandleDiagnostic(clang::DiagnosticsEngine::Level level, const clang::Diagnostic& diagnostic) override {
    if (level < clang::DiagnosticsEngine::Error || !text_.empty()) return;
    llvm::SmallString<128> cause;
    diagnostic.FormatDiagnostic(cause);
    const bool has_place = diagnostic.hasSourceManager() && diagnostic.getLocation().isValid();
    const bool is_missing_file = cause.str().contains("file not found");
    record(has_place ? place_of(diagnostic.getSourceManager(), diagnostic.getLocation()) : SourcePlace{file_},
           cause.str().str(),
           is_missing_file ? "check the name, or add its folder to the include folders (-I)"
                           : "correct the source: it must compile as C11");
  }

  void record(const SourcePlace& place, const std::string& cause, const std::string& remedy) {
    if (text_.empty()) text_ = refusal_text(place, cause, remedy);
  }

  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string file_;
  std::string text_;
};

/// Ends the input once it passes a limit. Clang recurses within a statement, at most once for each token, so the
/// tokens of the statements that are open are bounded too.
class TokenLimit {
 public:
  TokenLimit(clang::Preprocessor& preprocessor, FirstError& error) : preprocessor_(&preprocessor), error_(&error) {}

  void operator()(const clang::Token& token) {
    measure(token.getKind());
    if (++count_ > max_tokens) {
      stop(token, "the source expands to more than " + std::to_string(max_tokens) + " tokens",
           "put the nest in a file of its own, and use loops in place of nested macros");
    } else if (open_.tokens > max_statement_tokens) {
      stop(token, "this statement has more than " + std::to_string(max_statement_tokens) + " tokens",
           "split it into several, or use a loop");
    }
  }

 private:
  struct Open {
    int tokens = 0;
    int parentheses = 0;
    bool is_list = false;  ///< of initialisers or enumerators, which commas part
  };

  void measure(clang::tok::TokenKind kind) {
    namespace tok = clang::tok;
    const Open outer = blocks_.empty() ? Open{} : blocks_.back();
    const bool has_ended =
        previous_ == tok::semi || previous_ == tok::r_brace || (previous_ == tok::comma && outer.is_list);
    if (has_ended && kind != tok::kw_else && open_.parentheses == outer.parentheses) open_ = outer;
    ++open_.tokens;
    if (kind == tok::l_paren) ++open_.parentheses;
    if (kind == tok::r_paren) --open_.parentheses;
    if (kind == tok::l_brace) {
      open_.is_list |= previous_ == tok::equal || previous_ == tok::identifier || previous_ == tok::kw_enum;
      blocks_.push_back(open_);
    }
    if (kind == tok::r_brace && !blocks_.empty()) blocks_.pop_back();
    previous_ = kind;
  }

  void stop(const clang::Token& token, const std::string& cause, const std::string& remedy) {
    error_->record(place_of(preprocessor_->getSourceManager(), token.getLocation()), cause, remedy);
    // The watcher is shown the parser's own token, and has no other way to stop it.
    const_cast<clang::Token&>(token).setKind(clang::tok::eof);
  }

  clang::Preprocessor* preprocessor_;
  FirstError* error_;
  int count_ = 0;
  Open open_;
  std::vector<Open> blocks_;  ///< as it was at each open brace
  clang::tok::TokenKind previous_ = clang::tok::semi;
};

class ParseOnly : public clang::ASTFrontendAction {
  std::unique_ptr<clang::ASTConsumer> CreateASTConsumer(clang::CompilerInstance&, llvm::StringRef) override {
    return std::make_unique<clang::ASTConsumer>();
  }
};

llvm::IntrusiveRefCntPtr<llvm::vfs::FileSystem> file_system(const Invocation& invocation, bool with_disk) {
  auto memory = llvm::makeIntrusiveRefCnt<llvm::vfs::InMemoryFileSystem>();
  llvm::IntrusiveRefCntPtr<llvm::vfs::FileSystem> all = memory;
  std::ignore = memory->setCurrentWorkingDirectory("/");  // cannot fail in memory
  if (with_disk) {
    auto overlay = llvm::makeIntrusiveRefCnt<llvm::vfs::OverlayFileSystem>(llvm::vfs::createPhysicalFileSystem());
    overlay->pushOverlay(memory);
    all = overlay;
  }
  for (const auto& [path, text] : invocation.files)
    memory->addFile(path, 0, llvm::MemoryBuffer::getMemBuffer(text, path));
  return all;
}

using Use = std::function<void(clang::CompilerInstance&, bool is_valid)>;

/// Parses, calls `use` while the tree lives, and returns the first error or nothing.
std::string run_on_this_stack(const Invocation& invocation, bool with_disk, const Use& use) {
  FirstError error(invocation.arguments.back());
  clang::CompilerInstance compiler;
  compiler.createDiagnostics(&error, false);
  std::vector<const char*> arguments;
  for (const std::string& argument : invocation.arguments) arguments.push_back(argument.c_str());
  clang::CompilerInvocation::CreateFromArgs(compiler.getInvocation(), arguments, compiler.getDiagnostics());
  if (!error.text().empty()) return error.text();
  compiler.getPreprocessorOpts().DisablePragmaDebugCrash = true;
  compiler.createDiagnostics(&error, false);  // again, now with the options
  compiler.createFileManager(file_system(invocation, with_disk));
  ParseOnly action;
  if (!compiler.createTarget() || !action.BeginSourceFile(compiler, compiler.getFrontendOpts().Inputs[0])) {
    error.record({invocation.arguments.back()}, "Clang cannot open the source", "give it the name of a file");
    return error.text();
  }
  compiler.getPreprocessor().setTokenWatcher(TokenLimit(compiler.getPreprocessor(), error));
  llvm::consumeError(action.Execute());
  std::exception_ptr failure;
  try {
    use(compiler, error.text().empty());
  } catch (...) {
    failure = std::current_exception();
  }
  action.EndSourceFile();
  if (failure) std::rethrow_exception(failure);
  return error.text();
}

/// The same on a stack with room for the longest statement, whatever the caller's has.
std::string run_clang(const Invocation& invocation, bool with_disk, const Use& use) {
  constexpr unsigned stack_bytes_for_a_token = 16 << 10;
  std::packaged_task<std::string()> task([&] { return run_on_this_stack(invocation, with_disk, use); });
  llvm::thread(std::optional(stack_bytes_for_a_token * max_statement_tokens), [&] { task(); }).join();
  return task.get_future().get();
}

/// The function of the wanted name, or else the only one that looks most like a nest.
const clang::FunctionDecl& find_nest(clang::ASTContext& context, const Source& source) {
  std::map<int, std::vector<const clang::FunctionDecl*>> by_likeness;
  std::string names;
  for (const clang::Decl* declared : context.getTranslationUnitDecl()->decls()) {
    const auto* function = llvm::dyn_cast<clang::FunctionDecl>(declared);
    if (function == nullptr || !function->doesThisDeclarationHaveABody() || function->isMain() ||
        context.getSourceManager().isInSystemHeader(function->getLocation())) {
      continue;
    }
    if (function->getNameAsString() == source.function) return *function;
    const bool takes_array =
        llvm::any_of(function->parameters(), [](const auto* each) { return each->getType()->isPointerType(); });
    by_likeness[(takes_array ? 2 : 0) + (function->getReturnType()->isVoidType() ? 1 : 0)].push_back(function);
    names += (names.empty() ? "" : ", ") + function->getNameAsString();
  }
  if (names.empty())
    refuse({source.file}, "the source defines no function", "write the nest as a void function of its arrays");
  if (!source.function.empty())
    refuse({source.file}, "there is no function " + source.function, "choose one of " + names);
  const std::vector<const clang::FunctionDecl*>& best = by_likeness.rbegin()->second;
  if (best.size() > 1)
    refuse({source.file}, "several functions could be the nest", "name one (--function) of " + names);
  return *best[0];
}

}  // namespace

Source seal(Source source) {
  if (source.is_sealed) return source;
  // The built-in headers are quicker to read and need no sending, so the system's come in only where those fail.
  for (const bool with_system_folders : {false, true}) {
    const Invocation invocation = invocation_of(source, with_system_folders);
    if (invocation.files.at(invocation.arguments.back()).find("include") == std::string::npos) break;
    const auto keep_files = [&](clang::CompilerInstance& compiler, bool) {
      const clang::SourceManager& sources = compiler.getSourceManager();
      for (auto file = sources.fileinfo_begin(); file != sources.fileinfo_end(); ++file) {
        const std::string path = file->first.getName().str();
        const std::optional<llvm::StringRef> text = file->second->getBufferDataIfLoaded();
        if (text && !invocation.files.contains(path)) source.files[path] = text->str();
      }
    };
    if (run_clang(invocation, true, keep_files).empty()) break;
  }
  source.is_sealed = true;
  return source;
}

Syntax frontend::parse(const Source& source) {
  Syntax syntax;
  const std::string error =
      run_clang(invocation_of(seal(source)), false, [&](clang::CompilerInstance& compiler, bool is_valid) {
        if (is_valid) syntax = translate(compiler.getASTContext(), find_nest(compiler.getASTContext(), source));
      });
  if (!error.empty()) throw Refusal(error);
  return syntax;
}

}  // namespace loopcast
