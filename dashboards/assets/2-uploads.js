// Explains the uploads that would otherwise vanish without a word.
window.hbf = window.hbf || {};

hbf.uploads = (() => {
  const TOO_LARGE = 413;  // HTTP's status

  // Returns why the files are too large, or "". Together they may be twice as large as one.
  function sizeProblem(files, mostMb) {
    const tooLarge = files.find((file) => file.size > mostMb * 1e6);
    if (tooLarge) return `${tooLarge.name} is larger than ${mostMb} MB`;
    const totalBytes = files.reduce((total, file) => total + file.size, 0);
    if (totalBytes > 2 * mostMb * 1e6) return `Together these files are larger than ${2 * mostMb} MB`;
    return "";
  }

  // The server would drop a request far past its limit without a word, so the page refuses it first.
  function checkUpload(event) {
    const button = event.target.closest?.("#upload")?.querySelector("button");
    if (!button) return;
    const files = (event.dataTransfer || event.target).files || [];
    const problem = sizeProblem([...files], Number(button.dataset.mostMb));
    if (!problem) return;
    event.stopPropagation();
    event.preventDefault();
    hbf.showMessage(`${problem}. Use the command line instead.`);
    event.target.value = "";
  }

  // A proxy may have a lower limit than the server's, and Dash says nothing of a request that is refused.
  function watchForRefusedUploads() {
    const observer = new PerformanceObserver((list) => {
      if (!list.getEntries().some((entry) => entry.responseStatus === TOO_LARGE)) return;
      hbf.showMessage("The proxy in front of this server refused the upload as too large.");
      dash_clientside.set_props("upload", { contents: null });
    });
    observer.observe({ type: "resource" });
  }

  function watch() {
    addEventListener("change", checkUpload, true);
    addEventListener("drop", checkUpload, true);
    watchForRefusedUploads();
  }

  return { watch };
})();
